"""Forecasts for a position that is bought and held."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

import skvar
from skvar.core._compounding import find_compounding
from skvar.core._reach import configured
from skvar.exceptions import ImpossibleLossWarning, TargetWarning
from tests.support import garch_returns

pytestmark = pytest.mark.filterwarnings("error::skvar.SkvarWarning")
LOGS = 4 * garch_returns(900)
WILD = np.expm1(LOGS)
CRASH = pd.concat([WILD[:-4], 0 * WILD[-4:] + [-0.3, 0.25, -0.35, -0.3]])
PAIR = pd.DataFrame({"A": WILD, "B": np.expm1(0.8 * LOGS + 2 * garch_returns(900, seed=1))})
MODELS = [
    skvar.EnsembleVaR(),
    skvar.GARCHVaR(),
    skvar.CAViaR(positive=True, anchor=0.05),
    skvar.EWMAVaR(),
    skvar.HistoricalVaR(),
    skvar.ParametricVaR(distribution="t"),
    skvar.ExtremeValueVaR(),
    skvar.VolatilityFiltered(skvar.HistoricalVaR(window=None)),
    skvar.ConformalVaR(skvar.EWMAVaR()),
    make_pipeline(skvar.LagFeatures(), skvar.QuantileLinear()),
]


@pytest.mark.parametrize("weights", [[0.3, 0.7], [1, -1], [2, 0.5], [-1, 0]])
def test_the_outcome_is_the_profit_on_shares_bought_and_kept(weights):
    prices = (1 + PAIR).cumprod().to_numpy()
    shares = weights / prices[:-10]
    profit = (shares * (prices[10:] - prices[:-10])).sum(axis=1)
    X, y = skvar.make_xy(PAIR, horizon=10, weights=weights, compound=True)
    assert_allclose(y, profit, atol=1e-12)
    skvar.HistoricalVaR(horizon=10).fit(X, y)  # no warning
    options = {"horizon": 10, "weights": weights, "min_train": 880, "compound": True}
    assert_allclose(skvar.walk_forward(skvar.EWMAVaR(), PAIR, **options).realized, profit[879:])


@pytest.mark.parametrize(
    ("name", "end", "held"),
    [("idx_sp500", "2008-10-10", -0.259), ("cmd_brent", "2020-04-30", -0.031)],
)
def test_ten_days_of_a_crash(data_dir, name, end, held):
    prices = pd.read_csv(data_dir / f"panel/{name}.csv", index_col="date", parse_dates=True)
    _, y = skvar.make_xy(skvar.to_returns(prices["close"][:end]), horizon=10, compound=True)
    assert y.iloc[-1] == pytest.approx(held, abs=5e-4)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.05, 200), st.sampled_from([-1, 1]), st.integers(2, 60))
def test_the_size_of_a_position_is_read_from_its_outcomes(size, side, horizon):
    X, y = skvar.make_xy(WILD, horizon=horizon, weights=[side * size], compound=True)
    found = find_compounding(X.to_numpy()[:, 0], y.to_numpy(), horizon)
    assert found == pytest.approx(side / size, rel=1e-6)
    assert find_compounding(WILD.to_numpy()[:-9], skvar.make_xy(WILD, horizon=9)[1].values, 9) == 0


@pytest.mark.parametrize("weight", [1, -1, 3, -0.5])
def test_normal_log_returns_give_the_lognormal_var_and_es(weight):
    returns = np.expm1(np.tile([0.05, -0.05], 200))
    spread, z, side = 0.05 * np.sqrt(20), stats.norm.isf(0.01), np.sign(weight)
    var = -weight * np.expm1(-side * z * spread)
    es = -weight * (np.exp(spread**2 / 2) * stats.norm.sf(z + side * spread) / 0.01 - 1)
    risk = skvar.forecast(skvar.EWMAVaR(), returns, horizon=20, weights=[weight], compound=True)
    assert_allclose(risk, [var, es], rtol=2e-4)


def test_historical_es_is_the_mean_of_the_compounded_scenarios():
    scenarios = np.expm1(np.sqrt(10) * LOGS[-250:])
    risk = skvar.forecast(skvar.HistoricalVaR(), WILD, horizon=10, compound=True)
    assert_allclose(risk, [skvar.value_at_risk(scenarios), skvar.expected_shortfall(scenarios)])


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_holder_loses_at_most_all_and_a_plain_fit_agrees(model):
    risk = skvar.forecast(model, CRASH, horizon=40, compound=True)
    assert 0 < risk.VaR <= risk.ES <= 1
    if hasattr(model, "horizon"):
        X, y = skvar.make_xy(CRASH, horizon=40, compound=True)
        fitted = configured(model, horizon=40).fit(X, y)
        assert_allclose(fitted.predict_risk(CRASH).iloc[-1], risk)
        assert_allclose(fitted.predict(CRASH.to_frame())[-1], -risk.VaR)
        assert_allclose(fitted.predict_risk(CRASH[-1:]).iloc[-1], risk, rtol=1e-6)
        assert 0.3 < risk.ES < 1


def test_a_short_seller_can_lose_more_and_a_long_portfolio_cannot():
    both = PAIR.assign(A=CRASH, B=0.9 * CRASH + 0.1 * PAIR.B)
    options = {"model": skvar.EWMAVaR(), "returns": both, "horizon": 40, "compound": True}
    assert skvar.forecast(**options, weights=[-1, 0]).VaR > 2
    assert 0.7 < skvar.forecast(**options, weights=[0.5, 0.5]).ES < 1


def test_a_sum_warns_only_of_a_loss_that_is_impossible():
    model = skvar.EWMAVaR(horizon=40)
    with pytest.warns(ImpossibleLossWarning, match="compound=True"):
        assert skvar.forecast(model, CRASH, horizon=40).VaR > 1
    with pytest.warns(ImpossibleLossWarning):
        skvar.walk_forward(model, CRASH, horizon=40, weights=[0.1], min_train=200, refit_every=900)
    with pytest.warns(ImpossibleLossWarning):
        model.fit(*skvar.make_xy(CRASH, horizon=40)).predict_risk(CRASH)
    skvar.forecast(model, CRASH, horizon=40, weights=[-1])
    skvar.forecast(model, 100 * CRASH, horizon=40)


def test_percent_cannot_be_compounded():
    with pytest.raises(ValueError, match="Divide percent by 100"):
        skvar.make_xy(100 * WILD, horizon=10, compound=True)


@pytest.mark.parametrize(("horizon", "scale"), [(9, 1), (11, 1), (10, 100), (10, 0.7)])
def test_a_compounded_target_of_another_horizon_or_unit_still_warns(horizon, scale):
    X, y = skvar.make_xy(PAIR, horizon=horizon, weights=[0.5, 0.5], compound=True)
    with pytest.warns(TargetWarning, match="continuation"):
        skvar.EWMAVaR(horizon=10).fit(X * scale, y)


def test_several_levels_walk_forward_together():
    options = {"returns": CRASH, "horizon": 10, "compound": True, "min_train": 880}
    together = skvar.walk_forward(skvar.MultiQuantile(skvar.EWMAVaR()), **options)
    assert_allclose(together["ES", 0.01], skvar.walk_forward(skvar.EWMAVaR(), **options)["ES"])
