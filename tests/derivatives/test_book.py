import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from experiments.quantlib_book import QuantLibBook
from skvar.derivatives import Book, Market
from tests.derivatives.books import BARRIERS, market_of, option, random_book

markets = st.builds(
    market_of,
    volatility=st.floats(0.05, 0.9),
    rate=st.integers(0, 100).map(lambda n: n / 1000),
    dividend_yield=st.integers(0, 80).map(lambda n: n / 1000),
)
terms = st.fixed_dictionaries(
    {
        "type": st.sampled_from(["call", "put"]),
        "strike": st.floats(50, 160),
        "maturity": (st.integers(1, 30) | st.integers(31, 3650)).map(lambda days: days / 365),
    }
)


def test_sample_book_matches_the_reference_prices(sample, data_dir):
    book, market = sample
    expected = pd.read_csv(data_dir / "book" / "quantlib_prices.csv")
    errors = (book.prices(market) - expected["price"]).abs().groupby(expected["exercise"]).max()
    assert errors["european"] < 1e-6
    assert errors["american"] < 0.002


@settings(max_examples=150)
@given(markets, terms, st.sampled_from([1e-9, 1e-4, 0.01]) | st.floats(-0.1, 0.4))
def test_closed_forms_match_quantlib(market, contract, distance):
    levels = {kind: 100 * (1 + distance * (1 if "up" in kind else -1)) for kind in BARRIERS}
    barriers = [option(**contract, barrier_type=k, barrier=level) for k, level in levels.items()]
    book = Book([option(**contract), *barriers])
    assert_allclose(book.prices(market), QuantLibBook(book, market).prices(), rtol=0, atol=1e-6)


@settings(max_examples=100)
@given(markets, terms)
def test_american_options_match_quantlib(market, contract):
    book = Book([option(**contract, exercise="american")])
    spots = pd.DataFrame({"A": np.linspace(50, 170, 13)})
    expected = QuantLibBook(book, market).values(spots)
    assert_allclose(book.value(market, spots), expected, rtol=0, atol=0.003)


@pytest.mark.parametrize(
    ("kind", "rate", "dividend"), [("call", -0.02, 0), ("put", -0.005, -0.03), ("put", -0.01, 0)]
)
def test_american_options_at_negative_rates(kind, rate, dividend):
    book = Book([option(type=kind, exercise="american", maturity=3)])
    market = market_of(rate=rate, dividend_yield=dividend, volatility=0.12)
    spots = np.array([10, 17, 30, 60, 80, 100, 130, 170])
    # A plain binomial tree, since QuantLib's integral method takes only one boundary.
    steps, sign = 1500, 1 if kind == "call" else -1
    up = np.exp(0.12 * np.sqrt(3 / steps))
    chance = (np.exp((rate - dividend) * 3 / steps) - 1 / up) / (up - 1 / up)
    values = np.zeros((len(spots), steps + 2))
    for step in range(steps, -1, -1):
        held = (chance * values[:, 1:] + (1 - chance) * values[:, :-1]) * np.exp(-rate * 3 / steps)
        values = np.maximum(
            held, sign * (np.outer(spots, up ** np.arange(-step, step + 1, 2)) - 100)
        )
    assert_allclose(book.value(market, {"A": spots}), values[:, 0], rtol=0, atol=0.01)


def test_scenarios_in_spot_volatility_and_rate_match_quantlib():
    book, market = random_book(0)
    scenarios = market.simulate(
        20, horizon=10, volatility_of_volatility=1, rate_volatility=0.01, random_state=0
    )
    own_rates = {f"{name}:rate": scenarios["rate"] for name in market.underlyings}
    expected = QuantLibBook(book, market).values(scenarios.drop(columns="rate").assign(**own_rates))
    assert_allclose(book.value(market, scenarios), expected, rtol=0, atol=0.05)


def test_an_american_price_is_smooth_in_spot():
    book, market = Book([option(exercise="american")]), market_of()
    spots = np.arange(80, 130, 0.01)
    gammas = np.diff(book.value(market, {"A": spots}), 2) / 0.01**2
    assert gammas.min() > 0
    assert np.abs(np.diff(gammas)).max() < 2e-3 * gammas.max()


def test_a_price_does_not_depend_on_the_other_scenarios():
    book, market = Book([option(exercise="american", maturity=0.1)]), market_of()
    spots = np.random.default_rng(0).uniform(1, 200, 40)
    alone = [book.value(market, {"A": [spot]}).item() for spot in spots]
    assert_allclose(book.value(market, {"A": spots}), alone, rtol=0, atol=1e-7)


@pytest.mark.parametrize("dividends", [None, {"A": [(0.2, 2.0)]}])
def test_the_ladder_of_volatilities_gives_the_price_of_each(dividends):
    book = Book([option(exercise="american", maturity=0.5)])
    market = Market(market_of().to_frame(), dividends=dividends)
    scenarios = market.simulate(100, horizon=10, volatility_of_volatility=1, random_state=0)
    alone = [book.value(market, row).item() for _, row in scenarios.head(10).iterrows()]
    assert_allclose(book.value(market, scenarios)[:10], alone, rtol=0, atol=1e-4)


def test_a_barrier_touched_today_stays_touched():
    market, away = market_of(), {"A": [130.0]}
    out, knocked_in = (Book([option(barrier_type=k, barrier=100)]) for k in ("down-out", "down-in"))
    assert out.value(market, away).item() == 0
    assert knocked_in.value(market, away).item() == Book([option()]).value(market, away).item()


def test_a_barrier_far_behind_at_a_low_volatility_does_not_overflow():
    book = Book([option(type="call", strike=50, barrier_type="up-out", barrier=150)])
    values = book.value(market_of(volatility=0.002), {"A": [60.0, 149.0, 1000.0]})
    assert_allclose(values, [60 - 50 * np.exp(-0.04), 0, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("contract", "payoffs"),
    [
        ({}, [30, 10, 0, 0]),
        ({"exercise": "american"}, [30, 10, 0, 0]),
        ({"barrier_type": "down-out", "barrier": 80}, [0, 10, 0, 0]),
        ({"barrier_type": "down-in", "barrier": 80}, [30, 0, 0, 0]),
    ],
)
def test_an_option_that_expires_within_the_horizon_pays_off(contract, payoffs):
    scenarios = {"A": [70, 90, 100, 120], "elapsed": [0.01, 0.02, 0.02, 0.5]}
    book = Book([option(maturity=0.01, **contract)])
    assert_allclose(book.value(market_of(), scenarios), payoffs, atol=1e-12)


def test_elapsed_time_shortens_the_maturity():
    aged = Book([option(exercise="american")]).value(market_of(), {"elapsed": [0.25]})
    fresh = Book([option(exercise="american", maturity=0.75)]).value(market_of())
    assert aged.item() == pytest.approx(fresh)


def test_prices_are_per_unit_and_value_counts_quantity_and_multiplier():
    book = Book([option(quantity=-2, multiplier=100), option(type="stock", quantity=30)])
    put, stock = book.prices(market_of())
    assert stock == 100
    assert book.value(market_of()) == pytest.approx(3000 - 200 * put)


def test_greeks_match_the_closed_form():
    book, market = Book([option(type="call", quantity=2)]), market_of(volatility=0.2, rate=0.05)
    assert list(book.greeks(market)) == ["delta", "gamma", "vega"]
    greeks = book.greeks(market, theta_rho=True)
    assert list(greeks) == ["delta", "gamma", "vega", "theta", "rho"]
    expected = np.array([0.636831, 0.0187620, 37.5240, -6.41403, 53.2325])
    assert_allclose(greeks.loc["A"], 2 * expected, rtol=1e-5)
