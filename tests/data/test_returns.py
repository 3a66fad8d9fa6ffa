import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skvar

DAYS = pd.bdate_range("2020-04-17", periods=4)


def test_three_kinds_of_return():
    prices = pd.Series([100.0, 110, 99, 120], DAYS)
    assert_allclose(skvar.to_returns(prices), prices.pct_change()[1:])
    assert_allclose(skvar.to_returns(prices, "log"), np.log(prices).diff()[1:])
    assert skvar.to_returns(prices, "diff").to_dict() == prices.diff()[1:].to_dict()


def test_a_negative_price_is_named_and_differences_offered():
    with pytest.raises(ValueError, match=r"2020-04-20 is -37\.63.*diff"):
        skvar.to_returns(pd.Series([18.27, -37.63, 10.01], DAYS[:3]))


def test_prices_are_aligned_before_returns_are_taken():
    prices = pd.DataFrame({"a": [1.0, 2, 4, 8], "b": [1.0, np.nan, 3, 6]}, DAYS)
    with pytest.warns(skvar.SkvarWarning, match="2020-04-20"):
        assert skvar.to_returns(prices).to_numpy().tolist() == [[3, 2], [1, 1]]


def test_weights_by_name_or_position():
    returns = pd.DataFrame({"a": [1.0, 2], "b": [10.0, 20], "c": [np.nan, 0]})
    assert skvar.portfolio_returns(returns, {"b": -1, "a": 2}).tolist() == [-8, -16]
    assert skvar.portfolio_returns(returns[["a", "b"]], [2, -1]).tolist() == [-8, -16]
    for weights, cause in [({"z": 1}, "'z'"), ([1, 1], "2 weights for 3"), ({"c": 1}, "NaN")]:
        with pytest.raises(ValueError, match=cause):
            skvar.portfolio_returns(returns, weights)
    with pytest.raises(ValueError, match="need weights"):
        skvar.make_xy(returns)


def test_exogenous_values_never_come_from_a_later_date():
    returns = pd.Series([1.0, -2, 3, 4], DAYS, name="r")
    vix = pd.Series([10.0, 30], DAYS[[0, 2]], name="vix")
    X, y = skvar.make_xy(returns, exog=vix)
    assert X.to_dict("list") == {"r": [1, -2, 3], "vix": [10, 10, 30]}
    assert y.tolist() == [-2, 3, 4]
    with pytest.raises(ValueError, match="no value on or before 2020-04-17"):
        skvar.make_xy(returns, exog=vix[1:])
    with pytest.raises(ValueError, match="dates"):
        skvar.make_xy(returns, exog=pd.Series([1.0, 2, 3]))


def joined(index, exog):
    return skvar.make_xy(pd.Series(0.0, index), exog=exog)[0].iloc[:, 1].tolist()


@pytest.mark.parametrize("zone", [None, "America/New_York", "Asia/Tokyo"])
def test_a_daily_value_is_known_at_its_close_and_no_sooner(zone):
    daily = pd.Series([1.0, 2, 3, 4], pd.date_range("2020-01-01", periods=4))
    assert joined(pd.date_range("2020-01-02 20:00", periods=3, tz=zone), daily) == [2, 3]
    hours = pd.date_range("2020-01-02 06:00", periods=4, freq="12h", tz=zone)
    assert joined(hours, daily) == [1, 1, 2]


def test_a_monthly_value_is_known_when_the_month_ends():
    monthly = pd.Series([1.0, 2], pd.period_range("2019-12", periods=2, freq="M"))
    assert joined(pd.date_range("2020-01-30", periods=3), monthly) == [1, 2]
    assert joined(monthly.index, monthly) == [1]


def test_exog_on_an_unknown_clock_or_out_of_date(returns):
    hours = pd.date_range("2020-01-01", periods=9, freq="h")
    with pytest.raises(ValueError, match="time zone"):
        joined(hours.tz_localize("America/New_York"), pd.Series(1.0, hours))
    with pytest.warns(skvar.SkvarWarning, match="out of date"):
        joined(returns.index, returns[:500])


def test_prices_given_as_returns_warn(returns):
    prices = (1 + returns).cumprod()
    with pytest.warns(skvar.SkvarWarning, match="look like prices"):
        skvar.make_xy(prices)
    with pytest.warns(skvar.SkvarWarning, match="look like prices"):
        skvar.risk_contributions(pd.DataFrame({"a": prices, "b": prices}), [1, -2])
