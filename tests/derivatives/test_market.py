import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skvar.core._exceptions import DataWarning
from skvar.derivatives import Market
from tests.derivatives.books import market_of

THREE = {"underlying": list("ABC"), "spot": 100, "volatility": 0.2, "rate": [0.01, 0.02, 0.03]}


def test_simulated_spots_have_the_markets_moments(sample):
    market = sample[1]
    ratios = market.simulate(200_000, horizon=10, random_state=0) / market.spot
    widths = market.to_frame()["volatility"] * np.sqrt(10 / 252)
    assert_allclose(ratios.mean(), 1, atol=1e-3)
    assert_allclose(np.log(ratios).std(), widths, rtol=0.01)
    assert_allclose(np.log(ratios).corr(), market.correlation, atol=0.01)


def test_t_scenarios_keep_the_volatility():
    spots = market_of().simulate(200_000, distribution="t", dof=5, random_state=0)["A"]
    expected = stats.t.ppf(0.005, 5) * np.sqrt(3 / 5) * 0.3 / np.sqrt(252)
    assert np.log(spots / 100).quantile(0.005) == pytest.approx(expected, rel=0.03)


def test_other_factors_leave_the_spots_alone():
    settings = {"volatility_of_volatility": 0.8, "rate_volatility": 0.01, "age": True}
    scenarios = market_of().simulate(50_000, horizon=63, random_state=1, **settings)
    assert scenarios["A"].equals(market_of().simulate(50_000, horizon=63, random_state=1)["A"])
    logs = np.log(scenarios[["A", "A:volatility"]])
    assert logs.corr().iloc[0, 1] == pytest.approx(-0.5, abs=0.02)
    assert logs["A:volatility"].std() == pytest.approx(0.4, rel=0.02)
    assert scenarios["rate"].std() == pytest.approx(0.005, rel=0.02)
    assert (scenarios["elapsed"] == 0.25).all()


def test_perfect_correlation_is_allowed_and_none_is_a_warning():
    scenarios = Market(THREE, np.ones((3, 3))).simulate(10, random_state=0)
    assert_allclose(scenarios["A"], scenarios["C"])
    with pytest.warns(DataWarning, match="independently"):
        Market(THREE).simulate(10)


def test_historical_scenarios_replay_overlapping_moves():
    prices = pd.DataFrame(
        {"A": [50, 55, 40, 44], "A:volatility": [20, 20, 30, 10], "rate": [0.01, 0, -0.01, 0.01]},
        pd.bdate_range("2024-01-01", periods=4),
    )
    with pytest.warns(DataWarning, match="'other'.* not used"):
        scenarios = market_of().historical(prices.assign(other=1), horizon=2, age=True)
    assert scenarios.index.equals(prices.index[2:])
    assert_allclose(scenarios["A"], [80, 80])
    assert_allclose(scenarios["A:volatility"], [0.45, 0.15])
    assert_allclose(scenarios["rate"], [0.02, 0.05])
    assert_allclose(scenarios["elapsed"], 2 / 252)


def test_a_rate_shock_shifts_each_underlyings_own_rate():
    scenarios = Market(THREE).shocked({"A": [-0.2], "B:volatility": [0.05], "rate": [0.01]})
    expected = {"A": 80, "B:volatility": 0.25, "A:rate": 0.02, "B:rate": 0.03, "C:rate": 0.04}
    assert scenarios.iloc[0].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive semi-definite"),
        ([[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]], "A and B .* not symmetric"),
        ([[1, 0, 0], [0, 0.04, 0], [0, 0, 1]], "B and B is 0.04, not 1"),
        ([[1, 0, 60], [0, 1, 0], [60, 0, 1]], "A and C is 60"),
        (np.eye(2), "shape"),
        (pd.DataFrame(np.eye(2), list("AB"), list("AB")), "no rows for 'C'"),
    ],
)
def test_a_false_correlation_matrix_is_named(matrix, message):
    with pytest.raises(ValueError, match=message):
        Market(THREE, matrix)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n": 10**12}, "past the limit of 5,000,000"),
        ({"n": 0}, "at least 1"),
        ({"n": 9, "horizon": 0}, "horizon"),
        ({"n": 9, "distribution": "t", "dof": 2}, "dof"),
        ({"n": 9, "volatility_of_volatility": 80}, "volatility_of_volatility"),
    ],
)
def test_bad_simulation_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        market_of().simulate(**settings)


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ({"S1:vol": [0.3]}, "unknown column 'S1:vol'"),
        ({"S1": [100, np.nan]}, "row 1: S1 is missing"),
        ({"S1": [-0.2]}, "positive price"),
        ({"S1:volatility": [40]}, "write 40% as 0.4"),
        ({"S1": [95], "S1:low": [104]}, "S1:low is 104, above both"),
        ({"elapsed": [-1]}, "elapsed"),
        (np.ones((3, 2)), "4 columns S1, S2"),
    ],
)
def test_bad_scenarios(sample, scenarios, message):
    with pytest.raises(ValueError, match=message):
        sample[0].value(sample[1], scenarios)
