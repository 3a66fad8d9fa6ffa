import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

import skvar
from experiments import panel as panel_study
from experiments.pooled_fit import fit_pooled
from experiments.support import panel
from skvar.solvers import _pooled
from tests.support import garch_returns

MEMBERS = [
    skvar.EWMAVaR(),
    skvar.HistoricalVaR(),
    make_pipeline(skvar.LagFeatures(), skvar.QuantileLinear()),
]


def test_means_of_members_at_the_ensembles_level_and_horizon(returns):
    def ensemble(members, **options):
        model = skvar.EnsembleVaR(quantile=0.05, estimators=members, **options)
        return skvar.forecast(model, returns, horizon=5)

    alone = np.array([ensemble([("only", member)]) for member in MEMBERS])
    assert_allclose(alone[0], skvar.forecast(skvar.EWMAVaR(quantile=0.05), returns, horizon=5))
    assert_allclose(ensemble(MEMBERS), alone.mean(axis=0))
    assert_allclose(ensemble(MEMBERS, weights=[2, 0, 2]), alone[::2].mean(axis=0))
    assert_allclose(ensemble(MEMBERS, combine="trimmed"), np.median(alone, axis=0))


def test_learned_weights_shun_a_model_that_only_fits_the_past(returns):
    memoriser = make_pipeline(skvar.LagFeatures(), skvar.QuantileTree(min_samples_leaf=1))
    model = skvar.EnsembleVaR(estimators=[memoriser, skvar.EWMAVaR()], combine="learned")
    assert model.fit(*skvar.make_xy(returns)).weights_[0] < 0.01


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"estimators": []}, "at least 1"),
        ({"estimators": MEMBERS[:2], "combine": "trimmed"}, "at least 3"),
        ({"weights": [1, -1, 1]}, "weights must be 3"),
    ],
)
def test_bad_ensembles(returns, options, cause):
    with pytest.raises(ValueError, match=cause):
        skvar.forecast(skvar.EnsembleVaR(**options), returns)


@pytest.mark.usefixtures("data_dir")
def test_the_pooled_coefficients_are_those_of_their_script():
    weights, *shape = fit_pooled(returns.to_numpy() for returns in panel().values())
    assert_allclose(weights, _pooled.WEIGHTS, rtol=5e-3)
    assert_allclose(shape, [_pooled.SHOCK_DOF, _pooled.SHOCK_SPREAD], rtol=5e-3)


@pytest.mark.parametrize("drift", [-1.0, 0.0, 4.0])
def test_a_series_unlike_any_market_overrules_the_pooled_multiple(drift):
    noise = drift + np.random.default_rng(0).normal(size=6000)
    f = skvar.walk_forward(skvar.PooledVaR(quantile=0.025), noise, min_train=2000, refit_every=1000)
    assert 0.012 < (-f.realized > f.VaR).mean() < 0.04


@pytest.mark.slow
@pytest.mark.usefixtures("data_dir")
def test_the_default_beats_archs_garch_on_the_panel():
    series = {name: returns.iloc[-5000:] for name, returns in panel().items()}
    records = list(panel_study.of_model(panel_study.BASELINE, None, series))
    records += panel_study.of_model("default", skvar.EnsembleVaR(), series)
    ours, theirs = (panel_study.summary(records).loc[k] for k in ("default", panel_study.BASELINE))
    for level in ("1.0%", "2.5%"):
        assert ours[f"{level} ratio"] <= 0.985
        assert ours[f"{level} FZ0"] < theirs[f"{level} FZ0"]
        assert ours[f"{level} Kupiec"] <= theirs[f"{level} Kupiec"]


@pytest.mark.parametrize("horizon", [1, 3])
def test_conformal_steps_by_hand(returns, horizon):
    X, y = skvar.make_xy(returns, horizon=horizon)
    inner = skvar.EWMAVaR(quantile=0.05, horizon=horizon)
    base = -inner.fit(X, y).predict(X)
    level, var = 0.0, base.copy()
    for row in range(500 + horizon, len(base)):
        level += 0.1 / horizon * ((-y.iloc[row - horizon] > var[row - horizon]) - 0.05)
        var[row] *= np.exp(level)
    model = skvar.ConformalVaR(inner, rate=0.1, horizon=horizon).fit(X[:1000], y[:1000])
    assert_allclose(-model.predict(X[1000:]), var[1000:])


def test_conformal_mends_the_coverage_of_a_thin_tail():
    returns = garch_returns(12_000, dof=4)
    models = skvar.EWMAVaR(), skvar.ConformalVaR(skvar.EWMAVaR())
    walks = [skvar.walk_forward(model, returns, refit_every=4000) for model in models]
    plain, mended = (stats.binomtest((-f.realized > f.VaR).sum(), len(f), 0.01) for f in walks)
    assert plain.pvalue < 1e-6
    assert mended.pvalue > 0.05


def test_levels_never_cross(returns):
    inner = make_pipeline(skvar.LagFeatures(lags=8), skvar.QuantileLinear())
    model = skvar.MultiQuantile(inner, quantiles=[0.025, 0.05, 0.01]).fit(*skvar.make_xy(returns))
    raw = np.array([member.predict(returns) for member in model.estimators_])
    assert (raw[2] > raw[0]).any()
    risk = skvar.predict_risk(model, returns)
    for measure in ("VaR", "ES"):
        assert (np.diff(risk[measure][[0.05, 0.025, 0.01]]) >= 0).all()
    assert (risk["ES"] >= risk["VaR"]).all(axis=None)
    assert_allclose(risk["VaR"], -model.predict(returns))
    walked = skvar.walk_forward(model, returns, refit_every=500)
    assert walked["VaR"].columns.tolist() == [0.025, 0.05, 0.01]


def test_named_members_can_be_tuned_and_replaced(returns):
    members = [("past", skvar.HistoricalVaR()), ("other", skvar.EWMAVaR())]
    model = skvar.EnsembleVaR(estimators=members)
    model.set_params(past__window=500, other=skvar.HistoricalVaR(), other__window=500)
    assert model.get_params()["past__window"] == 500
    expected = skvar.forecast(skvar.HistoricalVaR(window=500), returns)
    assert_allclose(skvar.forecast(model, returns), expected)
