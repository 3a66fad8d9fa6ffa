"""Probability transforms from `walk_forward`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skvar
from skvar.core._distribution import stretched, tail_of
from tests.support import garch_returns

RETURNS = garch_returns(1600)
WALK = {"min_train": 1000, "refit_every": 300, "pit": True}
MODELS = [
    skvar.EnsembleVaR(),
    skvar.GARCHVaR(),
    skvar.GARCHVaR(distribution="empirical"),
    skvar.ParametricVaR(distribution="t"),
    skvar.ParametricVaR(distribution="cornish_fisher"),
    skvar.HistoricalVaR(decay=0.99),
    skvar.ExtremeValueVaR(),
    skvar.ConformalVaR(skvar.EWMAVaR()),
]


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_the_distribution_has_the_models_own_var_and_es(model, horizon):
    X, y = skvar.make_xy(RETURNS[:1000], horizon=horizon)
    fitted = clone(model).set_params(horizon=horizon).fit(X, y)
    risk = fitted.predict_risk(RETURNS[999:1010])
    bound, mean = tail_of(fitted._distribution(RETURNS[999:1010]), 0.01)
    assert_allclose(-bound, risk.VaR, rtol=0.01)
    assert_allclose(-mean, risk.ES, rtol=0.01)


def test_a_normal_model_gives_the_normal_probability():
    f = skvar.walk_forward(skvar.EWMAVaR(), RETURNS, **WALK)
    assert_allclose(f.pit, stats.norm.cdf(f.realized / f.VaR * stats.norm.isf(0.01)), atol=1e-9)
    f = skvar.walk_forward(skvar.EWMAVaR(), RETURNS, horizon=10, compound=True, **WALK)
    scores = np.log1p(f.realized) / np.log1p(-f.VaR) * stats.norm.ppf(0.01)
    assert_allclose(f.pit, stats.norm.cdf(scores), atol=1e-7)


def test_historical_simulation_gives_the_rank():
    f = skvar.walk_forward(skvar.HistoricalVaR(), RETURNS, **WALK)
    ranks = RETURNS.rolling(251).rank()[1000:] - 1
    assert_allclose(f.pit, ranks / 250, atol=1 / 250)
    assert f.pit.between(0, 1, inclusive="neither").all()
    assert_array_equal(f.pit < 0.01, -f.realized > f.VaR)


@pytest.mark.parametrize("zeros", [0, 0.6])
@pytest.mark.parametrize("model", [skvar.EnsembleVaR(), skvar.GARCHVaR()])
def test_a_sound_model_is_uniform_and_can_be_backtested(model, zeros):
    returns = RETURNS.where(np.random.default_rng(0).random(len(RETURNS)) >= zeros, 0)
    f = skvar.walk_forward(model, returns, **WALK)
    assert stats.kstest(f.pit, "uniform").pvalue > 0.01
    assert_array_equal(f.pit < 0.01, -f.realized > f.VaR)
    tests = skvar.backtest(f.realized, f.VaR, f.ES, pit=f.pit, quantile=0.01).tests
    assert tests.index.str.contains("berkowitz").any()


@pytest.mark.parametrize(
    "model", [skvar.CAViaR(), make_pipeline(skvar.LagFeatures(), skvar.QuantileLinear())]
)
def test_a_model_without_a_distribution_says_so(model):
    with pytest.raises(ValueError, match="pit=True needs a model that has a whole distribution"):
        skvar.walk_forward(model, RETURNS, **WALK)


def test_stretching_keeps_the_median_and_reaches_the_tail():
    quantiles = stretched(stats.norm.ppf, 0.05, np.array([-2.0]), np.array([-3.5]))
    assert_allclose(np.ravel(tail_of(quantiles, 0.05)), [-2, -3.5])
    assert quantiles(np.array([[0.5]])) == 0
