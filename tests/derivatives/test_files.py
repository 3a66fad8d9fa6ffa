import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skvar.core._exceptions import DataWarning
from skvar.derivatives import Book, read_book, read_market, read_scenarios
from tests.derivatives.books import market_of, option

HEADER = "underlying,type,exercise,strike,maturity,quantity,barrier_type,barrier\n"
MARKET = "underlying,spot,volatility,rate\nA,100,0.3,0.04\nB,50,0.2,0.04\n"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,swap,european,100,1,1,,", "unknown type 'swap'"),
        ("A,call,bermudan,100,1,1,,", "unknown exercise 'bermudan'"),
        (",call,european,100,1,1,,", "underlying is missing"),
        ("Z,call,european,100,1,1,,", "no underlying 'Z'"),
        ("A,call,european,100,-0.1,1,,", "expired"),
        ("A,call,european,100,2020-01-17,1,,", "expired"),
        ("A,call,european,100,soon,1,,", "soon"),
        ("A,call,european,100,6M,1,,", "'6M' is neither years nor a date"),
        ("A,call,european,100,,1,,", "maturity is missing"),
        ("A,call,european,,1,1,,", "strike is missing"),
        ("A,call,european,-5,1,1,,", "strike -5"),
        ("A,call,european,100,1,,,", "quantity is missing"),
        ("A,call,european,100,1,1,up-out,", "barrier level is missing"),
        ("A,call,european,100,1,1,,120", "no barrier_type"),
        ("A,call,american,100,1,1,up-out,120", "American option cannot have a barrier"),
    ],
)
def test_a_bad_row_is_named_by_its_line(row, message):
    good = "A,put,european,90,1,1,,\n"
    with pytest.raises(ValueError, match=f"line 3.*{message}"):
        read_book(io.StringIO(f"{HEADER}{good}{row}\n{good}")).value(market_of("2024-01-02"))


def test_a_volatility_typed_as_40_is_refused_and_one_typed_as_4_is_doubted():
    with pytest.raises(ValueError, match=r"line 3 \(B\): volatility is 40.*0\.4"):
        read_market(io.StringIO(MARKET.replace("0.2", "40")))
    with pytest.warns(DataWarning, match="read as 400%"):
        read_market(io.StringIO(MARKET.replace("0.2", "4")))


def test_other_spellings_give_the_same_book():
    text = (
        "Ticker;Option Type;Strike;Expiry;Qty;Barrier Type;Barrier\n"
        "A;P;99,5;0,5;-2;Down and Out;80\nA;Stock;;;3;;\n"
    )
    put = option(strike=99.5, maturity=0.5, quantity=-2, barrier_type="down-out", barrier=80)
    expected = Book([put, option(type="stock", quantity=3)]).value(market_of())
    assert read_book(io.StringIO(text)).value(market_of()) == expected


@pytest.mark.parametrize("day", ["2024-03-15", "15/03/2024", "20240315", "45366", "15 Mar 2024"])
def test_dates_are_counted_from_the_markets_date(day):
    book = read_book(io.StringIO(f"{HEADER}A,put,,100,{day},1,,\nA,stock,,,,0,,\n"))
    market = read_market(io.StringIO("date,underlying,spot,vol,rate\n2024-01-02,A,100,30%,4%\n"))
    expected = Book([option(maturity=73 / 365)]).value(market_of())
    assert book.value(market) == pytest.approx(expected)
    assert Book(book.to_frame()).value(market) == pytest.approx(expected)


def test_dates_without_a_market_date_are_a_warning():
    with pytest.warns(DataWarning, match="counted from today"):
        Book([option(maturity="2099-01-01")]).value(market_of())


def test_a_column_that_is_not_understood_is_a_warning():
    with pytest.warns(DataWarning, match="rebate"):
        read_book(io.StringIO("underlying,type,strike,maturity,quantity,rebate\nA,put,9,1,1,2\n"))


@pytest.mark.parametrize(
    "text",
    [",B,A\nB,1,0.5\nA,0.5,1\n", "name,A,B\nA,1,\nB,0.5,1\n", "a,b\n1,0.5\n0.5,1\n"],
    ids=["reordered", "triangle", "no row names"],
)
def test_correlation_layouts(text):
    market = read_market(io.StringIO(MARKET), io.StringIO(text))
    assert_allclose(market.correlation, [[1, 0.5], [0.5, 1]])


def test_levels_and_shocks_describe_the_same_stress():
    market = read_market(io.StringIO(MARKET), np.eye(2))
    shocks = "scenario,A,B:volatility\ncrash,-20%,0.1\ncalm,,-0.05\n"
    levels = "scenario,A,B:volatility\ncrash,80,0.3\ncalm,,0.15\n"
    scenarios = read_scenarios(io.StringIO(shocks), market, shocks=True)
    assert list(scenarios.index) == ["crash", "calm"]
    assert_allclose(scenarios, read_scenarios(io.StringIO(levels), market))
    with pytest.raises(ValueError, match="line 3: A is '#N/A'"):
        read_scenarios(io.StringIO("A,B,remark\n90,40,mild\n#N/A,30,broken\n"), market)
    with pytest.raises(ValueError, match="--shocks"):
        read_scenarios(io.StringIO("A,B\n0.1,0.2\n0.3,0.1\n"), market)
    with pytest.raises(ValueError, match="line 2: the move 80"):
        read_scenarios(io.StringIO(levels), market, shocks=True)


@pytest.mark.parametrize("column", ["multiplier", "exercise", "dividend_yield"])
def test_a_failed_look_up_is_not_taken_for_the_default(tmp_path, column):
    read, header, row = read_book, "underlying,type,strike,maturity,quantity", "A,put,9,1,1"
    if column == "dividend_yield":
        read, header, row = read_market, "underlying,spot,volatility,rate", "A,9,0.3,0.01"
    (tmp_path / "file.csv").write_text(f"{header},{column}\n{row},#N/A\n")
    with pytest.raises(ValueError, match=f"line 2.*{column}.*#N/A"):
        read(tmp_path / "file.csv")


def test_a_cash_dividend_is_not_taken_for_a_yield(tmp_path):
    (tmp_path / "market.csv").write_text("underlying,spot,vol,rate,dividend\nA,200,0.3,0.04,0.24\n")
    with pytest.warns(DataWarning, match="ignored the columns.*dividend"):
        assert read_market(tmp_path / "market.csv").to_frame()["dividend_yield"].item() == 0


def test_a_misspelt_column_of_a_frame_is_a_warning():
    with pytest.warns(DataWarning, match="the book: ignored the columns.*Multiplier"):
        Book([option(Multiplier=100)])
    with pytest.warns(DataWarning, match="the market: ignored the columns.*dividends"):
        market_of(dividends=0.05)


def test_a_maturity_typed_in_days_is_a_warning():
    with pytest.warns(DataWarning, match="row 1: the maturity is read as 30 years.*1 more"):
        Book([option(), option(maturity=30), option(maturity=90)])


@pytest.mark.parametrize(("text", "years"), [("A\n90\n", 10 / 252), ("A,elapsed\n90,0.5\n", 0.5)])
def test_a_stress_table_is_aged_unless_it_has_its_own_time(text, years):
    scenarios = read_scenarios(io.StringIO(text), market_of(), horizon=10, age=True)
    assert scenarios["elapsed"].tolist() == [years]


def test_a_book_with_a_brokers_headings(tmp_path):
    (tmp_path / "book.csv").write_text(
        "Book,Type,Underlying,Units,OptionType,ExpirationDate,Strike,Implied Vol,Trade ID\n"
        "Skew,Option,A,-4,Put,3/19/2027,90,31%,007\nSkew,Stock,A,2,,,,,008\n"
        "Carry,Future,A,1,,3/19/2027,,,009\n"
    )
    frame = read_book(tmp_path / "book.csv").to_frame()
    assert frame[["type", "quantity", "group", "id"]].to_numpy().tolist() == [
        ["put", -4, "Skew", "007"],
        ["stock", 2, "Skew", "008"],
        ["future", 1, "Carry", "009"],
    ]
    assert frame["volatility"][0] == pytest.approx(0.31)
