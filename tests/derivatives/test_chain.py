"""Books marked by a chain: a made-up one, and that of the S&P 500 on Friday 2023-08-18."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skvar
from experiments.desk_books import CHAIN_DAY, CHAIN_QUOTE, chain_book, chain_history
from skvar.derivatives import Book, Market, read_chain
from skvar.exceptions import DataWarning
from skvar.serving._model_file import dumps, loads
from tests.derivatives.books import market_of, option

pytestmark = pytest.mark.filterwarnings("error::skvar.SkvarWarning")


@pytest.fixture(scope="module")
def spx(data_dir):
    return *chain_book(data_dir, 0), chain_history(data_dir)


def spx_option(**terms):
    return option(underlying="SPX", **terms)


def test_a_chain_gives_forwards_and_volatilities_between_its_quotes():
    true = market_of(as_of="2024-01-02", dividend_yield=0.03)
    chain = pd.DataFrame(
        {"expiry": ["2024-04-01"] * 2 + ["2025-01-02"] * 2, "strike": [90, 110] * 2}
    )
    terms = {
        "underlying": "A",
        "maturity": chain["expiry"],
        "strike": chain["strike"],
        "quantity": 1,
    }
    for kind in ("call", "put"):
        chain[kind] = Book(terms | {"type": kind, "volatility": [0.4, 0.2] * 2}).prices(true)
    market = Market(market_of(volatility=0.1).to_frame(), as_of="2024-01-02", chains={"A": chain})
    between = Book([option(maturity=0.5), option(maturity=0.5, exercise="american")])
    assert_allclose(between.prices(market), between.prices(true), rtol=1e-6)
    with pytest.warns(DataWarning, match="row 0: it lies beyond the chain, and gets 40.0%"):
        Book([option(maturity=0.5, strike=50)]).value(market)


@pytest.mark.parametrize(
    "text",
    [
        "Expiry,Strike,Call Bid,Call Ask,Put Bid,Put Ask\n2024-03-15,100,5,6,3,4",
        "Expiration,Puts,Bid,Ask,Strike,Calls,Bid,Ask\n2024-03-15,p,3,4,100,c,5,6",
        "expiry,strike,type,bid,ask\n2024-03-15,100,P,3,4\n2024-03-15,100,call,5,6",
        "expiry,strike,call_mid,put_mid\n2024-03-15,100,5.5,3.5",
    ],
)
def test_layouts_of_a_chain_file(text):
    assert read_chain(io.StringIO(text)).iloc[:, 1:].to_numpy().tolist() == [[100, 5.5, 3.5]]


def test_a_pricer_with_a_chain_can_be_registered(spx):
    sticky = Market(
        spx[1].to_frame(), as_of=CHAIN_DAY, sticky="moneyness", dividends={"SPX": [(0.5, 9)]}
    )
    for market in (sticky, spx[1]):
        book = Book(
            [
                spx_option(strike=k, maturity=0.2, volatility=v, id="a")
                for k, v in ((4000, 0.2), (4400, 0.15))
            ]
        )
        scenarios = market.simulate(600, volatility_of_volatility=1, random_state=0)
        pricer = skvar.GPRPortfolioPricer(book, market).fit(scenarios)
        stored = loads("pricer", dumps("pricer", {"pricer": pricer}))["pricer"]
        assert_allclose(stored.predict(scenarios), pricer.predict(scenarios))
        assert stored.book.value(stored.market) == book.value(market)


def test_weekly_options_match_their_mids(spx, data_dir):
    listed = pd.read_csv(data_dir / "chain" / "spxw_implied.csv")[::5].reset_index()
    is_call = listed["strike"] > listed["F"]
    terms = spx_option(
        type=np.where(is_call, "call", "put"), strike=listed["strike"], maturity=listed["expiry"]
    )
    mids = listed["call_mid"].where(is_call, listed["put_mid"])
    assert_allclose(Book(terms).prices(spx[1]), mids, atol=1e-6)
    assert_allclose(Book(terms).volatilities(spx[1]), listed["iv"], atol=5e-4)


@pytest.mark.parametrize(
    ("strike", "expiry", "quantity", "value", "var"),
    [(3500, "2023-11-17", 10_000, 133_500, 59_163), (4000, "2023-09-15", -1000, -8350, 22_925)],
)
def test_puts_far_from_the_money(spx, strike, expiry, quantity, value, var):
    book, market = Book([spx_option(strike=strike, maturity=expiry, quantity=quantity)]), spx[1]
    scenarios = market.historical(spx[2][["SPX"]]).assign(elapsed=1 / 252)
    assert book.value(market) == pytest.approx(value)
    assert skvar.value_at_risk(book.value(market, scenarios) - value) == pytest.approx(
        var, rel=1e-3
    )


def test_straddles_that_expire_on_monday(spx):
    terms = {"strike": 4370, "maturity": "2023-08-21", "quantity": 1000, "volatility": 0.099}
    book = Book([spx_option(type=kind, **terms) for kind in ("call", "put")])
    market = Market([CHAIN_QUOTE | {"dividend_yield": 0.015}], as_of=CHAIN_DAY)
    pnl = book.value(market, market.historical(spx[2][["SPX"]], age=True)) - book.value(market)
    assert skvar.value_at_risk(pnl) == pytest.approx(30_842, rel=1e-3)


@pytest.mark.parametrize(("horizon", "limit", "expired"), [(1, 1e-3, 10), (10, 5e-3, 90)])
def test_gpr_on_300_options_with_spot_and_vix_history(spx, horizon, limit, expired):
    book, market, history = spx
    scenarios = market.historical(history, horizon=horizon, age=True)
    result = skvar.derivatives.book_risk(book, market, scenarios, quantile=[0.05, 0.025, 0.01])
    assert_allclose(result.risk.loc["gpr"], result.risk.loc["full"], rtol=limit)
    assert len(result.pricer.exact_positions_) <= expired
