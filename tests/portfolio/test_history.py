import numpy as np
import pandas as pd
import pytest

import skvar
from skvar.exceptions import DataWarning
from skvar.portfolio import Portfolio
from tests.portfolio.markets import holdings, prices_of, simulate_prices

pytestmark = pytest.mark.filterwarnings(
    "error::skvar.exceptions.DataWarning", "error::skvar.exceptions.HistoryWarning"
)
EACH = dict.fromkeys("ABC", 10)


def without(prices, asset, rows):
    prices = prices.copy()
    prices.loc[prices.index[rows], asset] = np.nan
    return prices


def test_a_listing_with_60_prices_does_not_shorten_the_others():
    full = simulate_prices(1000)
    portfolio = Portfolio(EACH, without(full, "C", slice(940)))
    np.testing.assert_allclose(portfolio.returns["A"], skvar.to_returns(full["A"]))
    assert portfolio.notes[0].startswith("'C' has 59 returns. The other 940 are filled")
    assert portfolio.risk().VaR == pytest.approx(Portfolio(EACH, full).risk().VaR, rel=0.1)
    assert portfolio.worst_periods()["filled"].max() > 0


def test_a_proxy_lends_its_history():
    prices = without(simulate_prices(), "C", slice(-3))
    portfolio = Portfolio(holdings(("C", 1, "A"), columns="asset quantity proxy"), prices)
    np.testing.assert_allclose(portfolio.returns["C"][:-2], skvar.to_returns(prices["A"])[:-2])
    assert "its proxy 'A'" in portfolio.notes[0]
    with pytest.raises(ValueError, match="'C' has 2 returns"):
        Portfolio(EACH, prices).risk()


def test_holidays_are_aligned_as_for_weights():
    prices = without(without(simulate_prices(), "A", [5, 6, 300]), "B", [6, 7, 500])
    expected = skvar.to_returns(prices.dropna())
    np.testing.assert_allclose(Portfolio(EACH, prices).returns, expected)


def test_a_long_halt_costs_the_others_no_days():
    full = simulate_prices()
    returns = Portfolio(EACH, without(full, "C", slice(300, 400))).returns
    np.testing.assert_allclose(returns["A"], skvar.to_returns(full["A"]))
    assert returns["C"].iloc[300:399].std() == pytest.approx(0.014, rel=0.25)


def test_stray_missing_prices_among_many_holdings_cost_no_days():
    prices = simulate_prices(300, [f"S{i}" for i in range(200)])
    holes = prices.mask(np.random.default_rng(0).random(prices.shape) < 0.005)
    holes.iloc[0] = prices.iloc[0]
    assert len(Portfolio(dict.fromkeys(prices, 1), holes).returns) == 299


def test_the_latest_price_of_each_asset_counts():
    prices = simulate_prices()
    portfolio = Portfolio(EACH, without(prices, "C", [-1]))
    assert portfolio.as_of == prices.index[-1]
    assert portfolio.value == pytest.approx(10 * (prices.iloc[-1, :2].sum() + prices.iloc[-2, 2]))
    with pytest.warns(DataWarning, match="'C' ends on 2022-07-26"):
        Portfolio(EACH, without(prices, "C", slice(-30, None)))


def test_weekly_prices_among_daily_ones_are_warned_of():
    with pytest.warns(DataWarning, match="'C' lacks the most"):
        Portfolio(EACH, without(simulate_prices(), "C", np.arange(700) % 5 != 4))


def test_markets_that_close_hours_apart_are_warned_of():
    early, late, own = 0.01 * np.random.default_rng(0).normal(size=(3, 700))
    returns = {"NY": early + late, "TOKYO": early + np.roll(late, 1) + own}
    prices = prices_of(pd.DataFrame(returns, pd.bdate_range("2020-01-01", periods=700)))
    with pytest.warns(DataWarning, match="'TOKYO' follows 'NY' one day later"):
        Portfolio({"NY": 1, "TOKYO": 1}, prices)
