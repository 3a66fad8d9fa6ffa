"""Ranges, exogenous columns and an AR(1) mean in GARCHVaR and CAViaR."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import optimize, stats
from sklearn.base import clone

import skvar
from skvar import CAViaR, GARCHVaR
from tests.bars import simulate_bars

BARS = simulate_bars(3000)
RETURNS = skvar.to_returns(BARS["close"], "log")
X, Y = skvar.make_xy(RETURNS, bars=BARS)
BEFORE = BARS["close"].shift()
TRUE_RANGE = np.log(np.fmax(BARS["high"], BEFORE) / np.fmin(BARS["low"], BEFORE))[1:].to_numpy()
SP500 = 100 * skvar.to_returns(skvar.data.load_sp500())["SP500"]
MODELS = [GARCHVaR(), CAViaR(quantile=0.05), CAViaR(quantile=0.05, specification="indirect_garch")]


def simulate(n_rows, step):
    """Returns whose volatility is `step(volatility, return, index)`, and that exogenous index."""
    rng = np.random.default_rng(0)
    index = 20 * np.exp(3 * pd.Series(rng.standard_normal(n_rows + 50)).ewm(alpha=0.1).mean()[50:])
    returns, volatility = [], 1.0
    for shock, level in zip(rng.standard_normal(n_rows), index, strict=True):
        returns.append(volatility * shock)
        volatility = step(volatility, returns[-1], level)
    return pd.Series(returns, name="r"), pd.DataFrame({"vix": index.to_numpy()})


def test_garch_with_ranges_maximises_an_independent_likelihood():
    returns, squares = 100 * RETURNS.to_numpy(), (100 * TRUE_RANGE) ** 2 / (4 * np.log(2))

    def loglikelihood(mu, ar1, omega, alpha, beta, weight):
        shocks = returns - mu - ar1 * np.append(returns.mean(), returns[:-1])
        variance = [omega + (alpha + beta) * returns.var() + weight * squares.mean()]
        for shock, square in zip(shocks[:-1], squares[:-1], strict=True):
            variance.append(omega + alpha * shock**2 + beta * variance[-1] + weight * square)
        return stats.norm.logpdf(shocks, scale=np.sqrt(variance)).sum()

    model = GARCHVaR(asymmetric=False, distribution="normal", mean="ar1")
    model.fit(*skvar.make_xy(100 * RETURNS, bars=BARS))
    found = [model.params_[name] for name in ("mu", "ar1", "omega", "alpha", "beta", "range")]
    assert model.loglikelihood_ == pytest.approx(loglikelihood(*found), abs=0.01)
    bounds = [(None, None)] * 2 + [(1e-8, 1)] * 4
    better = optimize.minimize(lambda p: -loglikelihood(*p), found, bounds=bounds)
    assert -better.fun < model.loglikelihood_ + 0.01
    assert model.summary().table.at["range", "t"] > 5


def test_garch_recovers_the_weight_of_an_exogenous_column():
    returns, exog = simulate(
        20_000, lambda s, r, x: (0.05 + 0.1 * r**2 + 0.6 * s**2 + 5e-4 * x**2) ** 0.5
    )
    model = GARCHVaR(asymmetric=False, distribution="normal", exog=True)
    table = model.fit(*skvar.make_xy(returns, exog=exog)).summary().table
    assert list(table.index) == ["mu", "omega", "alpha", "beta", "exog_vix"]
    assert (abs(table["coef"] - [0, 0.05, 0.1, 0.6, 5e-4]) < 3 * table["std_error"]).all()
    assert table.at["exog_vix", "coef"] == pytest.approx(5e-4, rel=0.15)


def test_caviar_recovers_the_weight_of_an_exogenous_column():
    returns, exog = simulate(20_000, lambda s, r, x: 0.05 + 0.6 * s + 0.1 * abs(r) + 0.01 * x)
    model = CAViaR(quantile=0.05, specification="symmetric", exog=True)
    table = model.fit(*skvar.make_xy(returns, exog=exog)).summary().table
    truth = [1.645 * 0.05, 0.6, 1.645 * 0.1, 1.645 * 0.01]
    assert (abs(table["coef"] - truth) < 3 * table["std_error"]).all()
    assert table.at["exog_vix", "coef"] == pytest.approx(truth[3], rel=0.2)


def test_caviar_follows_its_stated_recursion():
    model = CAViaR(quantile=0.05, specification="symmetric").fit(X, Y)
    var = -model.predict(X)
    terms = np.ones(len(X) - 1), var[:-1], abs(RETURNS[1:-1]), TRUE_RANGE[1:-1] / 1.66510922
    np.testing.assert_allclose(var[1:], model.coef_ @ np.array(terms), rtol=1e-7)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_ranges_help_and_closes_alone_still_serve(model):
    plain = clone(model).fit(X[["close"]][:1500], Y[:1500])
    off = clone(model).set_params(ranges=False).fit(X[:1500], Y[:1500])
    np.testing.assert_array_equal(off.predict(X[1500:]), plain.predict(X[1500:]))
    ranged = clone(model).fit(X[:1500], Y[:1500])
    assert ranged.score(X[1500:], Y[1500:]) > plain.score(X[1500:], Y[1500:])
    for closes in (X["close"], X["close"].rename(None), X[["close"]]):
        ratio = skvar.predict_risk(ranged, closes) / ranged.predict_risk(X)
        assert 0.95 < ratio["VaR"].mean() < 1.1


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("horizon", [1, 5])
def test_terms_are_free_of_units_and_see_no_later_row(model, horizon):
    def walk(returns, index):
        options = {"horizon": horizon, "min_train": 800, "refit_every": 500, "bars": BARS}
        fresh = clone(model).set_params(exog=True)
        return skvar.walk_forward(fresh, returns, exog=index, **options)

    index = BARS["volume"].ewm(alpha=0.2).mean().rename("index")
    early = walk(1e4 * RETURNS[:900], 1e-6 * index)
    pd.testing.assert_frame_equal(early / 1e4, walk(RETURNS[:1000], index)[: len(early)], rtol=1e-4)


def test_ten_days_with_an_ar1_mean_and_exog_match_a_direct_simulation():
    returns, exog = simulate(
        3000, lambda s, r, x: (0.05 + 0.1 * r**2 + 0.6 * s**2 + 5e-4 * x**2) ** 0.5
    )
    returns = (returns.ewm(alpha=0.7, adjust=False).mean() + 0.1).rename("r")
    options = {"asymmetric": False, "distribution": "normal", "mean": "ar1", "exog": True}
    X, y = skvar.make_xy(returns, exog=exog, horizon=10)
    model = GARCHVaR(horizon=10, **options).fit(X, y)
    p, (last, level) = model.params_, X.iloc[-2]
    assert p["ar1"] == pytest.approx(0.3, abs=0.05)
    variance, total, rng = model.volatility_.iloc[-1] ** 2, 0, np.random.default_rng(1)
    for _ in range(10):
        shock = np.sqrt(variance) * rng.standard_normal(300_000)
        total += (last := p["mu"] + p["ar1"] * last + shock)
        variance = (
            p["omega"] + p["exog_vix"] * level**2 + p["alpha"] * shock**2 + p["beta"] * variance
        )
    assert model.predict(X)[-2] == pytest.approx(np.quantile(total, 0.01), rel=0.03)


@pytest.mark.parametrize(
    ("asymmetric", "distribution", "mean"),
    [(False, "normal", "constant"), (True, "t", "ar1"), (True, "skewt", "constant")],
)
def test_the_summary_matches_arch(asymmetric, distribution, mean):
    model = GARCHVaR(asymmetric=asymmetric, distribution=distribution, mean=mean)
    summary = model.fit(*skvar.make_xy(SP500 / 100)).summary()
    options = {"mean": "AR", "lags": int(mean == "ar1"), "o": int(asymmetric), "dist": distribution}
    reference = arch_model(SP500, **options).fit(disp="off")
    units = pd.Series({"mu": 1e2, "omega": 1e4}).reindex(summary.table.index, fill_value=1)
    np.testing.assert_allclose(units * summary.table["std_error"], reference.std_err, rtol=0.02)
    np.testing.assert_allclose(units * summary.table["coef"], reference.params, 0.02, 1e-3)
    volatility = reference.conditional_volatility[model.volatility_.index]
    np.testing.assert_allclose(100 * model.volatility_[100:], volatility[100:], rtol=0.01)
    assert "log-likelihood" in repr(summary)


def test_the_filter_with_an_ar1_mean_is_that_of_garch():
    filtered = skvar.VolatilityFiltered(
        skvar.HistoricalVaR(window=None), volatility="gjr", mean="ar1"
    )
    garch = GARCHVaR(distribution="empirical", mean="ar1")
    pd.testing.assert_series_equal(
        skvar.forecast(filtered, SP500), skvar.forecast(garch, SP500), rtol=1e-6
    )


def test_the_filter_standardises_bars_with_the_returns():
    model = skvar.VolatilityFiltered(GARCHVaR())
    small, large = (skvar.forecast(model, unit * RETURNS, bars=BARS) for unit in (1, 100))
    pd.testing.assert_series_equal(100 * small, large, rtol=1e-5)
