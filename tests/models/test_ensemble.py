import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skvar
from experiments.studies import panel as panel_study
from experiments.support import panel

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


def test_named_members_can_be_tuned_and_replaced(returns):
    members = [("past", skvar.HistoricalVaR()), ("other", skvar.EWMAVaR())]
    model = skvar.EnsembleVaR(estimators=members)
    model.set_params(past__window=500, other=skvar.HistoricalVaR(), other__window=500)
    assert model.get_params()["past__window"] == 500
    expected = skvar.forecast(skvar.HistoricalVaR(window=500), returns)
    assert_allclose(skvar.forecast(model, returns), expected)
