"""The backtest of holdings."""

import numpy as np
import pandas as pd
import pytest

from skvar import HistoricalVaR
from skvar.exceptions import DataWarning
from skvar.portfolio import Portfolio
from tests.portfolio.markets import holdings, simulate_prices, simulate_rates

pytestmark = pytest.mark.filterwarnings(
    "error::skvar.exceptions.DataWarning", "error::skvar.exceptions.HistoryWarning"
)
PRICES = simulate_prices(440, "ABCD")
PRICES.iloc[:330, 2] = np.nan  # C is a recent listing
PRICES.iloc[[100, 390, 425], 3] = np.nan  # D has other holidays
DATES = PRICES.index
RATES = simulate_rates(DATES)
TRADES = holdings(
    (DATES[400], "A", 100, "USD"),
    (DATES[400], "C", 50, "EUR"),
    (DATES[407], "B", -300, "EUR"),
    (DATES[407], "C", 50, "EUR"),
    (DATES[420], "C", 80, "EUR"),
    (DATES[420], "D", 10, "EUR"),
    columns="date asset quantity currency",
)


def portfolio(rows=TRADES, prices=PRICES, fx=RATES, **options):
    return Portfolio(rows, prices, currency="EUR", fx=fx, **options)


@pytest.mark.parametrize("horizon", [1, 10])
def test_the_outcome_is_the_pnl_of_the_days_own_holdings(horizon):
    result = portfolio(model=HistoricalVaR()).walk_forward(horizon=horizon)
    euros = PRICES.assign(A=PRICES["A"] / RATES["EURUSD"])
    moves = euros.shift(-horizon) - euros
    assert result.index[0] == DATES[400 + horizon]
    for day, held in [(406, {"A": 100, "C": 50}), (407, {"B": -300, "C": 50})]:
        expected = moves.iloc[day][list(held)] @ pd.Series(held)
        assert result.at[DATES[day + horizon], "realized"] == pytest.approx(expected)


@pytest.fixture(scope="module")
def result():
    return portfolio().walk_forward()


@pytest.mark.parametrize("day", [400, 407, 420])
def test_a_forecast_is_that_of_the_files_of_its_day(result, day):
    then = portfolio(TRADES[TRADES["date"] <= DATES[day]], PRICES[: day + 1], RATES[: day + 1])
    assert result.loc[DATES[day + 1], ["VaR", "ES"]].tolist() == pytest.approx(
        then.risk().tolist(), rel=0.05
    )


@pytest.mark.parametrize("day", [403, 410])
def test_later_prices_rates_and_holdings_change_no_forecast(result, day):
    noise = np.exp(0.05 * np.random.default_rng(0).normal(size=PRICES.shape))
    noise[: day + 1] = 1
    later = TRADES["date"] > DATES[day]
    rows = TRADES.assign(asset=TRADES["asset"].mask(later, TRADES["asset"].replace("D", "B")))
    changed = portfolio(rows, PRICES * noise, RATES * noise[:, :2]).walk_forward()
    known = slice(DATES[day + 1])
    pd.testing.assert_frame_equal(
        changed.loc[known, ["VaR", "ES"]],
        result.loc[known, ["VaR", "ES"]],
        rtol=1e-6,
    )


def test_between_refits_the_forecast_follows_the_size_of_the_holdings():
    rows = holdings(
        *[(DATES[430], "A", 100), (DATES[430], "B", 100)],
        *[(DATES[433], "A", 330), (DATES[433], "B", 270)],
        columns="date asset quantity",
    )
    found = Portfolio(rows, PRICES).walk_forward(quantile=0.05).at[DATES[436], "VaR"]
    assert found == pytest.approx(Portfolio(rows, PRICES[:436]).risk(quantile=0.05).VaR, rel=0.03)


def test_holdings_without_dates_are_tested_on_the_last_days():
    returns = PRICES["A"].pct_change()
    shares = Portfolio({"A": 10}, PRICES, model=HistoricalVaR()).walk_forward(days=30)
    np.testing.assert_allclose(shares["realized"], 10 * PRICES["A"].diff().tail(30))
    by_value = Portfolio(
        holdings(("A", 1000), columns="asset value"), PRICES, model=HistoricalVaR()
    )
    np.testing.assert_allclose(by_value.walk_forward()["realized"], 1000 * returns.iloc[251:])


def test_a_dated_value_buys_shares_at_that_days_price():
    bought = Portfolio(holdings((DATES[400], "A", 1000), columns="date asset value"), PRICES)
    assert bought.value == pytest.approx(1000 * PRICES["A"].iloc[-1] / PRICES["A"].iloc[400])


def test_days_on_which_a_listing_is_too_new_are_left_out_and_named():
    rows = holdings((DATES[331], "A", 1), (DATES[331], "C", 1), columns="date asset quantity")
    with pytest.warns(DataWarning, match="leaves out 9 days.*'C' has 1 returns"):
        result = Portfolio(rows, PRICES[:345], model=HistoricalVaR()).walk_forward()
    assert result.index[0] == DATES[341]


def test_holdings_after_the_last_price_are_not_used():
    with pytest.warns(DataWarning, match="holdings of 2021-07-23 are measured"):
        assert list(portfolio(prices=PRICES[:415]).positions.index) == ["C", "B"]
