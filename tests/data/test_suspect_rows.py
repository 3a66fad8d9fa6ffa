import numpy as np
import pandas as pd
import pytest

import skvar
from skvar.data._suspect_rows import suspect_rows, too_old
from tests.support import garch_returns

PRICES = 100 * (1 + garch_returns(600)).cumprod()


def judged(factors, new=None, in_money=False):
    """What is said when the last prices are multiplied by these factors."""
    prices = PRICES * np.r_[np.ones(len(PRICES) - len(factors)), factors]
    return said(skvar.to_returns(prices, "diff" if in_money else "simple"), new or 10, in_money)


def said(returns, new, in_money=False):
    is_new = np.arange(len(returns)) >= len(returns) - new
    return " ".join(suspect_rows(pd.DataFrame(returns), is_new, in_money=in_money))


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        ([0.1], "wrong value or a split"),
        ([100], "wrong value or a split"),
        ([0.5] * 8, "wrong value or a split"),
        ([2 / 3] * 8, "wrong value or a split"),
        ([0.1, 1, 1], "the next row undoes it"),
        ([1.2, 1], "the next row undoes it"),
        ([0.73], "a very rare move"),
        ([1.25], "a very rare move"),
        ([1.38] * 4, "wrong value or a split"),
        ([0.72, 0.72, 1], "a row soon after undoes it"),
    ],
)
def test_ticks_and_splits_are_suspect(factors, cause):
    assert cause in judged(factors)


@pytest.mark.parametrize("factors", [[1], [0.8], [0.8, 0.84, 0.9], [0.73, 0.7]])
def test_a_crash_is_not_suspect_for_more_than_a_night(factors):
    assert not judged(factors)


def test_only_new_rows_are_judged_and_money_is_judged_by_its_size():
    assert not judged([0.5] * 8, new=7)
    assert "undoes it" in judged([1.2, 1], new=1)
    assert "wrong value" in judged([10], in_money=True)
    assert not judged([0.9], in_money=True)


def test_a_stop_is_judged_by_how_often_the_series_stops():
    def stopped(returns, rows):
        return returns.mask(np.isin(np.arange(600), rows), 0.0)

    liquid = garch_returns(600)
    assert "frozen: the data did not change on 2007-04-20" in said(stopped(liquid, [599]), 5)
    assert not said(stopped(liquid, [597]), 5)
    assert "frozen" in said(stopped(liquid, range(590, 597)), 15)
    thin = stopped(liquid, range(0, 590, 9))
    assert not said(stopped(thin, [599]), 5)
    assert "frozen" in said(stopped(thin, [597, 598, 599]), 5)
    assets = pd.DataFrame({"A": liquid, "B": stopped(garch_returns(600, 1), [599]), "cash": 0.0})
    assert not said(assets, 5)
    assert "'B' did not change" in said(assets.assign(B=stopped(assets["B"], [597, 598])), 5)


def test_a_late_date_an_odd_exogenous_value_and_a_wrong_bar_are_suspect():
    returns = skvar.to_returns(PRICES).to_frame()
    bars = pd.DataFrame({"low": PRICES * 0.99, "high": PRICES * 1.01, "close": PRICES})
    exog = pd.DataFrame({"vix": np.linspace(10, 30, len(returns))}, returns.index)

    def told(rows=returns, **inputs):
        return " ".join(suspect_rows(rows, None, in_money=False, **inputs))

    def wrong(frame, name, factor):
        return frame.assign(**{name: frame[name] * np.r_[np.ones(len(frame) - 1), factor]})

    assert not told(bars=bars, exog=exog)
    assert "date is wrong" in told(returns.rename({returns.index[-1]: pd.Timestamp("2070")}))
    assert "'vix' is 300" in told(exog=wrong(exog, "vix", 10))
    assert "far outside its low and high" in told(bars=wrong(bars, "close", 0.85))
    assert "its low or high may be wrong" in told(bars=wrong(bars, "high", 1.5))


def test_no_row_of_the_sample_is_a_lasting_fault():
    returns = skvar.to_returns(skvar.data.load_sp500())
    assert not said(returns, len(returns))


def test_the_crashes_of_the_stock_indices_are_not_suspect(data_dir):
    for name in ("sp500", "dax", "nikkei"):
        returns = skvar.data.read_returns(data_dir / "panel" / f"idx_{name}.csv")
        for day in returns.iloc[500:, 0].abs().nlargest(30).index:
            assert not said(returns[:day], 20), (name, day)


def test_the_age_of_data_is_in_calendar_days():
    index = pd.date_range(end=pd.Timestamp.now().normalize() - pd.Timedelta(days=4), periods=3)
    assert too_old(index, None) == too_old(index, 5) == []
    assert "days ago, and the limit is 3" in too_old(index, 3)[0]
    with pytest.raises(ValueError, match="no dates"):
        too_old(pd.RangeIndex(3), 3)
    with pytest.raises(ValueError, match="at least 0"):
        too_old(index, float("nan"))
