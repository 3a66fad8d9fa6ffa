"""Books as a desk holds them: own volatilities, the calendar, dividends, futures and currencies."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skvar
from experiments.quantlib_book import TODAY, QuantLibBook
from skvar.derivatives import Book, Market, book_risk
from skvar.exceptions import DataWarning
from tests.derivatives.books import market_of, option, random_book, risk_error

pytestmark = pytest.mark.filterwarnings("error::skvar.SkvarWarning")
QUOTE = {"underlying": "A", "spot": 100, "volatility": 0.3, "rate": 0.04}
KINDS = [{}, {"exercise": "american"}, {"barrier_type": "down-in", "barrier": 85}]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dividends", [None, {"A": [(0.3, 2.0)]}])
def test_a_price_gives_back_its_volatility(kind, dividends):
    price = Book([option(**kind)]).value(
        Market([QUOTE | {"volatility": 0.47}], dividends=dividends)
    )
    market = Market([QUOTE], dividends=dividends)
    book = Book([option(**kind, price=price), option(**kind, volatility=0.47), option(**kind)])
    assert_allclose(book.volatilities(market), [0.47, 0.47, 0.3], rtol=1e-6)
    assert_allclose(book.prices(market)[:2], price, rtol=1e-7)


@settings(max_examples=25)
@given(
    st.sampled_from(["call", "put"]),
    st.sampled_from(["european", "american"]),
    st.floats(40, 200),
    st.integers(1, 1000),
    st.floats(0.03, 2),
)
def test_any_possible_price_is_matched(kind, exercise, strike, days, volatility):
    terms = option(type=kind, exercise=exercise, strike=strike, maturity=days / 365)
    price = Book([terms]).value(market_of(volatility=volatility, dividend_yield=0.02))
    marked = Book([terms | {"price": price}]).value(market_of(dividend_yield=0.02))
    assert marked == pytest.approx(price, abs=1e-5)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"strike": 130, "price": 20}, "below 24.9"),
        ({"strike": 130, "price": 29, "exercise": "american"}, "below 30"),
        ({"type": "call", "price": 101}, "above"),
        ({"price": 50, "barrier_type": "down-out", "barrier": 90}, "above"),
    ],
)
def test_a_price_that_breaks_a_bound_names_its_row(terms, message):
    book = Book([option(id="fine"), option(id="P7", **terms)])
    with pytest.raises(ValueError, match=rf"row 1 \(P7\): the price .* arbitrage .* {message}"):
        book.value(market_of())


def test_a_price_wins_over_a_volatility_and_says_so():
    with pytest.warns(DataWarning, match="volatility 20.0% is not used"):
        assert Book([option(price=12, volatility=0.2)]).value(market_of()) == pytest.approx(12)


@pytest.mark.parametrize(("days", "power"), [(30, 1), (150, 0.5), (0.5, (40 / 10.5) ** 0.5)])
def test_own_volatility_moves_by_the_root_of_maturity(days, power):
    moved = Book([option(maturity=days / 365, volatility=0.5)]).value(
        market_of(), {"A:volatility": [0.45]}
    )
    flat = Book([option(maturity=days / 365)]).value(market_of(volatility=0.5 * 1.5**power))
    assert moved.item() == pytest.approx(flat)


def test_with_sticky_moneyness_an_option_slides_along_the_smile():
    smile = {90: 0.36, 100: 0.3, 1000 / 9: 0.27}
    book = Book(
        [option(strike=k, volatility=v, quantity=float(k == 100)) for k, v in smile.items()]
    )
    for sticky, volatility in {"strike": 0.3, "moneyness": 0.27}.items():
        expected = Book([option()]).value(market_of(spot=90, volatility=volatility))
        assert book.value(Market([QUOTE], sticky=sticky), {"A": [90]}).item() == pytest.approx(
            expected
        )
    market = Market([QUOTE], sticky="moneyness")
    scenarios = market.simulate(1000, horizon=10, volatility_of_volatility=1, random_state=0)
    assert risk_error(book, market, scenarios) < 1e-3
    with pytest.raises(ValueError, match="needs the smile of A"):
        Book([option(volatility=0.2)]).value(market)


@pytest.mark.parametrize(
    ("as_of", "horizon", "days"),
    [
        ("2023-08-17", 1, 1),
        ("2023-08-18", 1, 3),
        ("2023-08-19", 1, 2),
        ("2023-08-18", 10, 14),
        ("2023-09-01", 1, 4),
    ],
)
def test_ageing_follows_the_calendar(as_of, horizon, days):
    market = Market([QUOTE], as_of=as_of, holidays=["2023-09-04"])
    assert_allclose(market.simulate(2, horizon=horizon, age=True)["elapsed"], days / 365)


@pytest.mark.parametrize("maturity", ["2023-08-18", 0])
def test_an_option_that_expires_today_is_worth_its_payoff(maturity):
    terms = [
        option(maturity=maturity, strike=k, **kind) for k in (90, 100, 107) for kind in KINDS[:2]
    ]
    book, market = Book(terms), market_of(as_of="2023-08-18")
    assert_allclose(book.prices(market), [0, 0, 0, 0, 7, 7])
    result = book_risk(book, market, market.simulate(500, age=True, random_state=0))
    assert_allclose(result.risk.loc["gpr"], result.risk.loc["full"])
    assert np.isfinite(result.risk).all(axis=None)


def test_an_american_put_before_a_dividend():
    book = Book([option(exercise="american", strike=50, maturity="2024-01-22")])
    quote = QUOTE | {"spot": 50, "volatility": 0.2, "rate": 0.05}
    for when in ("2024-01-12", 10 / 365):
        market = Market(
            [quote], as_of="2024-01-02", dividends={"A": [("2023-10-12", 1), (when, 1)]}
        )
        assert book.value(market) == pytest.approx(1.44, abs=0.005)


@pytest.mark.parametrize(
    ("terms", "days"),
    [
        ({"exercise": "american", "strike": 110}, [20, 111]),
        ({"exercise": "american", "type": "call", "strike": 85}, [1, 92]),
        ({"exercise": "american", "type": "call"}, [145]),
        ({"type": "call", "strike": 120}, [60]),
        ({"type": "call", "barrier_type": "down-out", "barrier": 90}, [60]),
        ({"barrier_type": "up-out", "barrier": 115}, [60]),
    ],
)
def test_dividends_match_quantlib(terms, days):
    terms = option(maturity=146 / 365, **terms)
    process = QuantLibBook(Book([terms]), market_of())._process("A")
    paid = ql.DividendVector([TODAY + day for day in days], [2.5] * len(days))
    payoff = ql.PlainVanillaPayoff(1 if terms["type"] == "call" else -1, terms["strike"])
    end = TODAY + 146
    exercise = ql.AmericanExercise(TODAY, end) if "exercise" in terms else ql.EuropeanExercise(end)
    if "barrier" in terms:
        kind = ql.Barrier.DownOut if terms["barrier"] < 100 else ql.Barrier.UpOut
        peer = ql.BarrierOption(kind, terms["barrier"], 0, payoff, exercise)
        peer.setPricingEngine(ql.FdBlackScholesBarrierEngine(process, paid, 400, 1200))
    else:
        peer = ql.VanillaOption(payoff, exercise)
        peer.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, paid, 800, 600))
    market = Market([QUOTE], dividends={"A": [(day / 365, 2.5) for day in days]})
    assert Book([terms]).value(market) == pytest.approx(peer.NPV(), rel=1e-3, abs=0.005)


def test_a_dividend_within_the_horizon_is_no_loss():
    market = Market([QUOTE], dividends={"A": [(1 / 365, 3.0)]})
    quiet = market.shocked({"A": [0.0], "elapsed": 1 / 365})
    assert quiet["A"].item() == 97
    book = [
        option(type="stock"),
        option(),
        option(type="future"),
        option(type="call", exercise="american", strike=50, maturity=0.1),
    ]
    for position in book:
        assert Book([position]).value(market, quiet).item() == pytest.approx(
            Book([position]).value(market), abs=0.02
        )


def test_gpr_learns_options_with_dividends():
    book = Book(
        [option(exercise="american"), option(type="call", exercise="american", quantity=-2)]
    )
    market = Market([QUOTE], dividends={"A": [(0.2, 1.5), (0.7, 1.5)]})
    scenarios = market.simulate(1000, volatility_of_volatility=1, age=True, random_state=0)
    assert risk_error(book, market, scenarios) < 1e-3


def test_a_future_is_worth_its_gain_and_cash_its_amount():
    future = {"underlying": "A", "type": "future", "maturity": 0.5, "quantity": 2, "multiplier": 50}
    market, growth = market_of(), np.exp(0.02)
    book = Book(
        [future, future | {"strike": 90}, future | {"price": 101}, {"type": "cash", "quantity": 7}]
    )
    assert_allclose(book.prices(market), [0, 100 * growth - 90, 0, 1], atol=1e-9)
    gain = book.value(market, {"A": [110]}).item() - book.value(market)
    assert gain == pytest.approx(100 * 10 * (2 * growth + 1.01))


@pytest.mark.parametrize(("pair", "rate", "moved"), [("EURUSD", 1.25, 1.0), ("USD/EUR", 0.8, 1.0)])
def test_foreign_positions_carry_their_exchange_rate(pair, rate, moved):
    quotes = [QUOTE, QUOTE | {"underlying": pair, "spot": rate, "volatility": 0.2}]
    market = Market(quotes, np.eye(2), currency="USD")
    book = Book(
        [option(type="stock", currency="EUR"), {"type": "cash", "quantity": 60, "currency": "EUR"}]
    )
    assert book.value(market) == pytest.approx(200)
    assert book.value(market, {"A": [90], pair: [moved]}).item() == pytest.approx(150)
    result = book_risk(
        book, market, market.simulate(4000, random_state=0), quantile=0.05, horizon=1
    )
    var = result.risk["VaR"].droplevel("quantile")
    assert var["delta_normal"] == pytest.approx(
        stats.norm.ppf(0.95) * np.hypot(125 * 0.3, 200 * 0.2) / 252**0.5
    )
    assert_allclose(var, var["delta_normal"], rtol=0.06)
    assert result.largest_loss == pytest.approx(200)


@pytest.mark.parametrize(
    ("rows", "currency", "message"),
    [
        (
            [option(currency="EUR"), {"type": "cash", "quantity": 1, "currency": "USD"}],
            None,
            "--currency",
        ),
        ([option(currency="EUR")], "USD", "needs a row EURUSD or USDEUR"),
        ([option(currency="EUR"), option(currency="USD")], "USD", "row 1: its currency is USD"),
        ([option(currency="GBp")], "USD", "not a code"),
    ],
)
def test_currencies_are_never_added_up_as_they_stand(rows, currency, message):
    with pytest.raises(ValueError, match=message):
        Book(rows).value(Market([QUOTE], currency=currency))


def test_the_bridge_touches_a_level_as_often_as_a_brownian_motion():
    scenarios = market_of().simulate(100_000, horizon=63, paths=True, random_state=0)
    assert scenarios["A"].equals(market_of().simulate(100_000, horizon=63, random_state=0)["A"])
    width, drift = 0.15, -(0.15**2) / 2
    for sign, touched, level in (
        (1, scenarios["A:high"] >= 115, 1.15),
        (-1, scenarios["A:low"] <= 92, 0.92),
    ):
        far, pull = abs(np.log(level)), sign * drift
        chance = stats.norm.sf((far - pull) / width) + np.exp(
            2 * pull * far / width**2
        ) * stats.norm.sf((far + pull) / width)
        assert touched.mean() == pytest.approx(chance, abs=0.005)


def test_a_hedged_knock_out_loses_when_it_is_touched_on_the_way():
    calls = option(
        type="call", strike=95, maturity=0.25, quantity=1000, barrier_type="down-out", barrier=99
    )
    market = market_of(rate=0.05)
    book = Book(
        [calls, option(type="stock", quantity=-Book([calls]).greeks(market)["delta"].item())]
    )
    scenarios = market.simulate(50_000, age=True, paths=True, random_state=0)
    var = book_risk(book, market, scenarios).risk["VaR"].droplevel("quantile")
    assert var["full"] == pytest.approx(4500, rel=0.05)
    assert var["gpr"] == pytest.approx(var["full"], rel=1e-4)
    ends = book.value(market, scenarios[["A", "elapsed"]]) - book.value(market)
    assert skvar.value_at_risk(ends) < 200


def test_results_do_not_depend_on_the_number_of_threads():
    book, market = random_book(3)
    scenarios = market.simulate(4000, volatility_of_volatility=1, paths=True, random_state=0)
    assert_array_equal(*(book.value(market, scenarios, n_jobs=n) for n in (1, 3)))
    pricer = skvar.GPRPortfolioPricer(book, market).fit(scenarios)
    assert_array_equal(*(pricer.set_params(n_jobs=n).predict(scenarios) for n in (1, 3)))
    assert risk_error(book, market, scenarios, pricer) < 1e-3


def test_a_book_is_the_same_after_to_frame():
    book = Book([option(id="a", group="g", price=9), option(volatility=0.2, currency="")])
    pd.testing.assert_frame_equal(Book(book.to_frame()).to_frame(), book.to_frame())


def test_a_pricer_gives_theta_and_rho_on_request():
    book, market = Book([option()]), Market([QUOTE])
    pricer = skvar.GPRPortfolioPricer(book, market).fit(market.simulate(200, random_state=0))
    assert list(pricer.greeks()) == ["delta", "gamma", "vega"]
    assert_allclose(pricer.greeks(theta_rho=True), book.greeks(market, theta_rho=True), rtol=1e-3)


def test_a_dividend_after_expiry_does_not_reach_the_payoff():
    market = Market([QUOTE], as_of="2023-08-18", dividends={"A": [("2023-08-24", 3.0)]})
    monday = {"strike": 100, "maturity": "2023-08-21"}
    scenarios = market.shocked({"A": [-0.02, 0.02], "elapsed": 14 / 365})
    assert_allclose(scenarios["A"], [95, 99])
    for kind, payoffs in {"put": [2, 0], "call": [0, 2], "future": [-2, 2]}.items():
        assert_allclose(Book([option(type=kind, **monday)]).value(market, scenarios), payoffs)


def test_a_price_at_its_bound_is_not_refused_for_the_error_of_the_tree():
    market = Market([QUOTE], dividends={"A": [(5 / 365, 1.2)]})
    put = option(type="put", exercise="american", strike=150, maturity=12 / 365)
    bound = 151.2 * np.exp(-0.04 * 5 / 365) - 100  # exercised just after the dividend
    assert Book([put | {"price": bound - 2e-4}]).value(market) == pytest.approx(bound, abs=1e-3)
    with pytest.raises(ValueError, match="arbitrage bound"):
        Book([put | {"price": bound - 0.01}]).value(market)


def fx_market(currency="USD"):
    spots = {"USDJPY": 150, "GBP/USD": 1.25, "EURGBP": 0.85, "MICRON": 70}
    quotes = [QUOTE | {"underlying": name, "spot": spot} for name, spot in spots.items()]
    return Market(quotes, currency=currency)


@pytest.mark.parametrize(("name", "rate"), [("USDJPY", 1 / 150), ("EURGBP", 1.25), ("MICRON", 1)])
def test_an_option_on_an_exchange_rate_is_in_its_second_currency(name, rate):
    book = Book([option(underlying=name, type="put", strike=160)])
    assert book.value(fx_market()) == pytest.approx(rate * book.value(fx_market(None)))


def test_exchange_rates_in_the_wrong_or_in_mixed_currencies_are_not_silent():
    with pytest.raises(ValueError, match="USDJPY is in JPY"):
        Book([option(underlying="USDJPY", currency="USD")]).value(fx_market())
    with pytest.warns(DataWarning, match="GBP and JPY without converting"):
        Book([option(underlying="USDJPY"), option(underlying="EURGBP")]).value(fx_market(None))


@pytest.mark.parametrize("name", ["JPY", "jpy", "JPY cash", "Cash_JPY"])
def test_cash_may_have_its_currency_in_its_name(name):
    cash = Book([{"underlying": name, "type": "cash", "quantity": 1500}])
    assert cash.value(fx_market()) == pytest.approx(10)


def test_the_largest_loss_is_found_between_the_spots_of_its_grid():
    market = Market([QUOTE])
    book = Book([option(type="call", strike=190, maturity=0.02), option(type="put", strike=215)])
    lowest = book.value(market, {"A": np.linspace(100, 400, 3000)}).min()
    result = book_risk(book, market, market.simulate(200, random_state=0), quantile=0.05)
    assert result.largest_loss == pytest.approx(book.value(market) - lowest, abs=1e-3)
