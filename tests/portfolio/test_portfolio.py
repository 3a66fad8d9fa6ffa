import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import skvar
from skvar import HistoricalVaR
from skvar.exceptions import DataWarning
from skvar.portfolio import Portfolio
from tests.bars import simulate_bars
from tests.portfolio.markets import holdings, prices_of, simulate_prices, simulate_rates

pytestmark = pytest.mark.filterwarnings(
    "error::skvar.exceptions.DataWarning", "error::skvar.exceptions.HistoryWarning"
)
PRICES = simulate_prices()
RATES = simulate_rates(PRICES.index)
MIXED = holdings(
    ("A", 100, "USD", "tech"),
    ("B", -40, "JPY", "tech"),
    ("C", 70, "EUR", "banks"),
    ("A", 20, "USD", "banks"),
    ("cash", 5000, "USD", ""),
    ("Cash", 3000, "EUR", ""),
    columns="asset quantity currency group",
)


@pytest.fixture(scope="module")
def mixed():
    return Portfolio(MIXED, PRICES, currency="EUR", fx=RATES)


def test_two_currencies_worked_by_hand():
    # 100 quiet days but two. Day 30: US falls 10%, and a dollar goes from 1 euro to 0.8.
    # Day 60: DE falls 20%. Today 10 US at $90 are 720 euros, 5 DE at 160 are 800, $250 are 200.
    dates = pd.bdate_range("2024-01-01", periods=101)
    day = np.arange(101)
    prices = pd.DataFrame(
        {"US": np.where(day < 30, 100, 90), "DE": np.where(day < 60, 200, 160)}, dates
    )
    fx = pd.DataFrame({"EURUSD": np.where(day < 30, 1, 1.25)}, dates)
    rows = holdings(
        ("US", 10, "USD"), ("DE", 5, "EUR"), ("cash", 250, "USD"), columns="asset quantity currency"
    )
    portfolio = Portfolio(rows, prices, currency="EUR", fx=fx, model=HistoricalVaR(window=100))
    assert portfolio.positions["value"].tolist() == pytest.approx([720, 800, 200])
    assert portfolio.value == pytest.approx(1720)
    # Day 30 costs 720 (1 - 0.9 × 0.8) + 200 × 0.2 = 241.6, and day 60 costs 800 × 0.2 = 160.
    assert portfolio.risk(quantile=0.02).tolist() == pytest.approx([160, (241.6 + 160) / 2])
    assert portfolio.worst_periods([1])["pnl"].tolist() == pytest.approx([-241.6, -160])
    assert portfolio.worst_periods([40])["pnl"].tolist() == pytest.approx([-401.6])
    assert portfolio.shock({"US": -0.1, "EURUSD": 0.25}).item() == pytest.approx(-241.6)
    assert pytest.approx(200.8) == portfolio.stressed_es(quantile=0.05, window=40).ES


@pytest.mark.parametrize("by", ["asset", "group", "currency"])
def test_contributions_sum_to_the_total(mixed, by):
    table = mixed.contributions(by)
    assert table[["component_VaR", "component_ES"]].sum().tolist() == pytest.approx(
        mixed.risk().tolist()
    )
    assert table["value"].sum() == pytest.approx(mixed.value)


def test_currency_risk_is_shown_apart(mixed):
    table = mixed.contributions()
    assert table.at["cash EUR", "component_ES"] == table.at["C", "currency_ES"] == 0
    assert table.at["cash USD", "currency_ES"] == table.at["cash USD", "component_ES"] > 0
    assert 0 < table.at["A", "currency_ES"] < table.at["A", "component_ES"]


def test_a_foreign_asset_has_the_risk_of_its_converted_price():
    foreign = holdings(("A", 10, "USD"), columns="asset quantity currency")
    model = skvar.GARCHVaR()
    abroad = Portfolio(foreign, PRICES, currency="EUR", fx=RATES, model=model)
    converted = (PRICES["A"] / RATES["EURUSD"]).rename("A")
    expected = 10 * converted.iloc[-1] * skvar.forecast(model, skvar.to_returns(converted))
    assert abroad.risk().tolist() == pytest.approx(expected.tolist(), rel=1e-4)


def test_pence_are_hundredths_of_a_pound():
    london = holdings(("A", 100, "GBp"), ("cash", 7, "GBP"), columns="asset quantity currency")
    portfolio = Portfolio(london, PRICES)
    assert (portfolio.currency, portfolio.value) == ("GBP", pytest.approx(PRICES["A"].iloc[-1] + 7))


def test_the_default_is_near_the_true_risk():
    values = np.array([1e5, 5e4, -3e4])
    portfolio = Portfolio(pd.DataFrame({"asset": list("ABC"), "value": values}), PRICES)
    deviation = 0.01 * np.sqrt(values.sum() ** 2 + values @ values)
    assert portfolio.risk().VaR == pytest.approx(2.326 * deviation, rel=0.25)
    assert portfolio.risk(horizon=10).VaR == pytest.approx(2.326 * deviation * 10**0.5, rel=0.3)


def test_the_asset_that_is_volatile_today_gets_the_blame(tripled):
    portfolio = Portfolio(holdings(("A", 1), ("B", 1), columns="asset value"), prices_of(tripled))
    share = portfolio.contributions().at["B", "component_VaR"] / portfolio.risk().VaR
    assert share == pytest.approx(0.9, abs=0.07)


def test_cash_and_a_perfect_hedge_have_no_risk():
    stocks = Portfolio({"A": 10, "B": 10}, PRICES).risk()
    np.testing.assert_allclose(Portfolio({"A": 10, "B": 10, "cash": 1e7}, PRICES).risk(), stocks)
    for riskless in ({"cash": 100}, {"A": 10, "twin": -10}, {"A": 0}):
        portfolio = Portfolio(riskless, PRICES.assign(twin=PRICES["A"]))
        assert portfolio.risk().tolist() == pytest.approx([0, 0], abs=1e-9)
        assert portfolio.contributions()["component_ES"].sum() == pytest.approx(0, abs=1e-9)
        assert portfolio.diversification().notna().all(axis=None)


@settings(max_examples=8, phases=[Phase.generate])
@given(st.lists(st.integers(-100, 100), min_size=3, max_size=3), st.floats(0.01, 1e6))
def test_risk_scales_with_the_holdings_and_ignores_their_order(quantities, factor):
    rows = pd.Series(quantities, list("ABC"))
    small, large = (
        Portfolio(h, PRICES, model=HistoricalVaR()) for h in (rows, factor * rows[::-1])
    )
    assert large.risk().tolist() == pytest.approx((factor * small.risk()).tolist())
    pd.testing.assert_frame_equal(large.contributions()[::-1], factor * small.contributions())


def test_standalone_and_incremental_var_are_those_of_the_smaller_portfolios():
    whole = Portfolio({"A": 100, "B": -40}, PRICES)
    table, var = whole.diversification(), whole.risk().VaR
    alone = Portfolio({"A": 100}, PRICES).risk().VaR
    assert table.at["A", "standalone_VaR"] == pytest.approx(alone)
    assert table.at["B", "incremental_VaR"] == pytest.approx(var - alone)
    assert table.attrs["gain"] == pytest.approx(table["standalone_VaR"].sum() - var)


def test_many_positions_get_their_var_alone_from_the_scenarios():
    prices = simulate_prices(names="ABCDEFGHIJKLMN")
    rows = pd.DataFrame({"asset": prices.columns, "value": 1000.0 * np.arange(1, 15)})
    table = Portfolio(rows, prices, model=skvar.EWMAVaR()).diversification()
    np.testing.assert_allclose(table["standalone_VaR"] / rows["value"].to_numpy(), 0.033, rtol=0.4)
    assert (table["incremental_VaR"] < table["standalone_VaR"]).all()


def test_a_trade_equals_the_edited_holdings_and_keeps_the_value(mixed):
    after = mixed.trade({"a": 30, "C": -70})
    edited = Portfolio(
        MIXED.assign(quantity=[130, -40, 0, 20, 5000, 3000]), PRICES, currency="EUR", fx=RATES
    )
    assert after.risk().tolist() == pytest.approx(edited.risk().tolist(), rel=1e-3)
    assert after.value == pytest.approx(mixed.value)
    assert (after.positions.at["A", "quantity"], mixed.positions.at["A", "quantity"]) == (150, 120)
    with pytest.raises(ValueError, match="no prices for 'Z'"):
        Portfolio({"A": 1}, PRICES).trade({"Z": 1})


def test_bars_reach_the_forecast():
    bars = simulate_bars(600)
    prices = bars[["close"]].set_axis(["A"], axis=1)
    plain, helped = (Portfolio({"A": 1}, prices, bars=b).risk().VaR for b in (None, {"A": bars}))
    assert helped != plain
    assert helped == pytest.approx(plain, rel=0.3)


def test_shocks_by_asset_group_and_currency(mixed):
    value, lots = mixed.positions["value"], mixed.contributions("group")["value"]
    pnl = mixed.shock({"both": {"tech": -0.1, "B": -0.5}, "dollar": {"USD": 0.1}})
    assert pnl["both"] == pytest.approx(-0.1 * lots["tech"] - 0.4 * value["B"])
    assert pnl["dollar"] == pytest.approx(0.1 * (value["A"] + value["cash USD"]))
    with pytest.raises(ValueError, match="'oil' names no asset"):
        mixed.shock({"oil": -0.1})
    with pytest.raises(ValueError, match=r"as -0\.2"):
        mixed.shock({"A": -20})


def test_long_periods_hold_the_shares_and_do_not_rebalance():
    portfolio = Portfolio({"A": 100, "B": -100}, PRICES)
    pnl = (PRICES / PRICES.shift(20) - 1)[["A", "B"]] @ portfolio.positions["value"]
    worst = portfolio.worst_periods([20], 1).iloc[0]
    assert (worst["end"], worst["pnl"]) == (pnl.idxmin(), pytest.approx(pnl.min()))
    period = portfolio.stressed_es(horizon=20)
    assert len(PRICES.loc[period.start : period.end]) == 250
    inside = pnl.loc[period.start : period.end].iloc[19:]
    assert skvar.expected_shortfall(inside, 0.025) == pytest.approx(period.ES)


def test_it_survives_pickling(mixed):
    assert pickle.loads(pickle.dumps(mixed)).risk().equals(mixed.risk())


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ({"A": 1, "XYZ": 2}, {}, "no prices for 'XYZ'"),
        (MIXED, {}, "in EUR, JPY, USD. Choose"),
        (MIXED, {"currency": "EUR"}, "no exchange rate between USD and EUR"),
        (MIXED, {"currency": "euro"}, "'euro' is no currency"),
        (MIXED.assign(asset="A"), {"currency": "EUR"}, "'A' is held in USD and JPY and EUR"),
        ({"A": np.nan}, {}, "'A' has no quantity and no value"),
        ({"BAD": 1}, {}, "price of 'BAD' on 2020-01-01 is -1"),
    ],
)
def test_bad_input_is_named(rows, options, message):
    with pytest.raises(ValueError, match=message):
        Portfolio(rows, PRICES.assign(BAD=-1.0), **options)


def test_too_short_a_history_is_an_error():
    with pytest.raises(ValueError, match="99% VaR needs 100 returns, and the holdings have 59"):
        Portfolio({"A": 1}, PRICES.tail(60)).risk()


def test_a_value_that_contradicts_the_quantity_is_warned_of():
    with pytest.warns(DataWarning, match="value 'A' at 5.00"):
        Portfolio(holdings(("A", 10, 5.0), columns="asset quantity value"), PRICES)


def test_a_share_with_the_ticker_cash_is_not_silently_taken_for_money():
    held = holdings(("CASH", 100, 7000), columns="asset quantity value")
    with pytest.warns(DataWarning, match="value 'cash' at 7,000.00"):
        Portfolio(held, PRICES)
