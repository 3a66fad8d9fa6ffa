"""Series of which many returns are 0."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

import skvar
from skvar.core._distribution import tail_of
from skvar.exceptions import DataWarning
from skvar.models._zeros import moving_share, with_zeros

MODELS = {
    "default": skvar.EnsembleVaR(),
    "garch": skvar.GARCHVaR(),
    "normal garch": skvar.GARCHVaR(distribution="normal"),
    "t": skvar.ParametricVaR(distribution="t", window=None),
    "filtered": skvar.VolatilityFiltered(skvar.HistoricalVaR(window=None)),
    "mcneil-frey": skvar.VolatilityFiltered(skvar.ExtremeValueVaR(), volatility="gjr"),
    "caviar": skvar.CAViaR(),
    "care": skvar.CARE(),
    "linear": make_pipeline(skvar.LagFeatures(), skvar.QuantileLinear()),
}


def illiquid(zeros, count=2500):
    random = np.random.default_rng(1)
    return pd.Series(0.02 * random.standard_t(6, count) * (random.random(count) >= zeros))


@pytest.mark.parametrize("zeros", [0.3, 0.8, 0.95])
@pytest.mark.parametrize("name", MODELS)
def test_var_and_es_are_near_the_samples_own(name, zeros):
    returns = illiquid(zeros)
    X, y = skvar.make_xy(returns)
    risk = skvar.predict_risk(MODELS[name].fit(X, y), X)[-500:].mean()
    assert_allclose(risk, [skvar.value_at_risk(y), skvar.expected_shortfall(y)], rtol=0.25)


@pytest.mark.filterwarnings("error::skvar.SkvarWarning")
@pytest.mark.parametrize("name", ["default", "garch", "filtered"])
def test_ten_days_hold_their_own_number_of_moves(name):
    sums = illiquid(0.8, 1_000_000).to_numpy().reshape(-1, 10).sum(axis=1)
    walk = skvar.walk_forward(
        MODELS[name], illiquid(0.8), horizon=10, min_train=2000, refit_every=500
    )
    risk = walk[["VaR", "ES"]].mean()
    assert_allclose(risk, [skvar.value_at_risk(sums), skvar.expected_shortfall(sums)], rtol=0.2)


def test_too_few_moves_for_a_fit_give_the_samples_own():
    returns = illiquid(0.995)
    risk = skvar.forecast(skvar.GARCHVaR(), returns)
    assert_allclose(risk, [0, skvar.expected_shortfall(returns)], rtol=0.05)


def test_a_normal_move_on_one_day_in_five():
    bound = stats.norm.ppf(0.05)
    found = tail_of(with_zeros(stats.norm.ppf, 0.2), 0.01)
    assert_allclose(np.ravel(found), [bound, -stats.norm.pdf(bound) / 0.05], rtol=1e-4)
    assert with_zeros(stats.norm.ppf, 0.2)(np.array([0.5, 0.99])) == pytest.approx([0, -bound])


def test_a_series_that_began_to_trade_is_judged_by_its_latest_rows():
    assert moving_share(np.append(illiquid(0.9), illiquid(0, 300))) > 0.99
    assert moving_share(illiquid(0.05).to_numpy()) == 1


@pytest.mark.parametrize("model", [skvar.EWMAVaR(), skvar.ParametricVaR()])
def test_a_textbook_normal_warns(model):
    with pytest.warns(DataWarning, match="a third of the returns are 0"):
        skvar.forecast(model, illiquid(0.8))
