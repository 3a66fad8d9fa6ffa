import numpy as np
import pandas as pd
import pytest

from skvar.data import read_prices, read_returns
from tests.data.prices import OTHER, PRICES, RETURNS

pytestmark = pytest.mark.filterwarnings("error")


def test_running_totals_beside_the_daily_column_are_no_assets(file):
    daily = 1e6 * RETURNS
    path = file(**{"MTD P&L": daily.cumsum(), "Daily P&L": daily, "YTD P&L": daily.cumsum()})
    np.testing.assert_allclose(read_returns(path), daily.to_frame())


def test_column_picks_an_asset_or_a_field(file):
    bars = file(Open=OTHER, Close=PRICES)
    assert read_prices(bars, column=" open").equals(OTHER.to_frame("Open"))
    assert list(read_prices(bars, column=["Open", "Close"])) == ["Open", "Close"]
    both = file("both", A_open=OTHER, A_close=PRICES, B_open=PRICES, B_close=OTHER)
    assert read_prices(both, column="open").equals(pd.DataFrame({"A": OTHER, "B": PRICES}))
    assert read_prices(both, column=["b", "open"]).equals(PRICES.to_frame("B"))
    with pytest.raises(ValueError, match=r"no asset or column 'C'.*'A', 'B'"):
        read_prices(both, column="C")


def test_fault_in_another_column_does_no_harm(file):
    path = file(A=PRICES, B=OTHER.astype(object).where(OTHER.iloc[5] != OTHER, "oops"))
    assert read_prices(path, column="A").equals(PRICES.to_frame("A"))
    with pytest.raises(ValueError, match=r"line 7, column 'B': 'oops'"):
        read_prices(path)
