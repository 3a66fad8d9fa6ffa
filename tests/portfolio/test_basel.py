import numpy as np
import pytest

import skvar
from skvar.portfolio import liquidity_adjusted_es, stressed_es


def ten_day_es(returns):
    return skvar.expected_shortfall(returns.rolling(10).sum().dropna(), 0.025)


def test_liquidity_horizons_follow_the_standards_cascade(assets, weights):
    held = assets * weights
    # All five of the standard's horizons, though only three are in use.
    subsets = {10: "ABC", 20: "BC", 40: "BC", 60: "B", 120: "B"}
    steps = np.diff([0, *subsets]) / 10
    squares = [ten_day_es(held[list(names)].sum(axis=1)) ** 2 for names in subsets.values()]
    expected = pytest.approx(np.sqrt(steps @ squares))
    assert liquidity_adjusted_es(assets, weights, {"C": 40, "A": 10, "B": 120}) == expected
    assert liquidity_adjusted_es(assets, weights, [10, 120, 40]) == expected


def test_one_horizon_is_the_square_root_of_time(assets):
    adjusted = liquidity_adjusted_es(assets, {"B": 1}, [10, 40, 120])
    assert adjusted == pytest.approx(2 * ten_day_es(assets.B))


@pytest.mark.parametrize(
    ("days", "message"), [({"A": 10}, "no entry"), ([10, 20], "Got 2"), ([10, 5, 20], "'B' is 5")]
)
def test_bad_liquidity_horizons(assets, weights, days, message):
    with pytest.raises(ValueError, match=message):
        liquidity_adjusted_es(assets, weights, days)


@pytest.mark.parametrize("horizon", [1, 10])
def test_stressed_period_is_the_worst_of_all_windows(assets, weights, horizon):
    sums = (assets @ weights).rolling(horizon).sum()
    every = sums.rolling(251 - horizon).apply(skvar.expected_shortfall, raw=True, args=(0.025,))
    period = stressed_es(assets, weights, horizon=horizon)
    assert every.max() == pytest.approx(period.ES)
    assert period.end == every.round(12).idxmax()
    assert len(assets.loc[period.start : period.end]) == 250


def test_the_sp500_is_most_stressed_in_2008():
    period = stressed_es(skvar.to_returns(skvar.data.load_sp500()))
    assert str(period.start) < "2008-09-29" < "2008-12-01" <= str(period.end)


def test_too_short_for_the_window(assets):
    with pytest.raises(ValueError, match="window=250 needs"):
        stressed_es(assets.A[:249])
