"""Meaning, alignment, weights, exogenous series and suspect data."""

import warnings

import numpy as np
import pandas as pd
import pytest

import skvar
from skvar.core._exceptions import DataWarning
from skvar.data import load_sp500, read_prices, read_returns
from skvar.data._load import load_each, load_returns
from tests.support import garch_returns

pytestmark = pytest.mark.filterwarnings("error")

RETURNS = garch_returns(120).rename_axis("date")
PRICES = 100 * (1 + RETURNS).cumprod()
OTHER = 50 * (1 + garch_returns(120, seed=1).rename_axis("date")).cumprod()


@pytest.fixture
def file(tmp_path):
    def write(name="data", **columns):
        path = tmp_path / f"{name}.csv"
        path.parent.mkdir(exist_ok=True)
        pd.DataFrame(columns).to_csv(path)
        return str(path)

    return write


def test_vendor_files(data_dir):
    warnings.simplefilter("ignore", DataWarning)
    for row in pd.read_csv(data_dir / "vendor_expected.csv").itertuples():
        frame = read_prices(data_dir / "vendor" / row.file)
        values = (frame.squeeze() if pd.isna(row.asset) else frame[row.asset]).dropna()
        span = [f"{date:%Y-%m-%d}" for date in values.index[[0, -1]]]
        assert (len(values), *span) == (row.values, row.first_date, row.last_date), row.file
        assert values.iloc[-1] == pytest.approx(row.last_value, abs=1e-6), row.file
        loaded = load_returns([data_dir / "vendor" / row.file], columns=[values.name])
        assert row.holds.startswith(loaded.kind), row.file


@pytest.mark.parametrize(
    ("column", "values", "kind", "expected"),
    [
        ("x", PRICES, "prices", RETURNS[1:]),
        ("Total Return", PRICES, "prices", RETURNS[1:]),
        ("x", RETURNS, "returns", RETURNS),
        ("Close", RETURNS, "returns", RETURNS),
        ("Return", 100 * RETURNS, "percent", RETURNS),
        ("Rates (EUR m)", 100 * RETURNS, "pnl", 100 * RETURNS),
        ("World (USD)", RETURNS, "returns", RETURNS),
        ("x", RETURNS.map("{:.12%}".format), "percent", RETURNS),
        ("Return (%)", 10 * RETURNS, "percent", RETURNS / 10),
        ("x", 1e6 * RETURNS, "pnl", 1e6 * RETURNS),
        ("P&L", RETURNS, "pnl", RETURNS),
        ("x", (100 * RETURNS).map("{:.12f} €".format), "pnl", 100 * RETURNS),
    ],
)
def test_kind_is_detected_where_plain(file, column, values, kind, expected):
    loaded = load_returns([file(**{column: values})])
    assert (loaded.kind, loaded.in_money) == (kind, kind == "pnl")
    np.testing.assert_allclose(loaded.returns[column], expected, atol=1e-12)


@pytest.mark.parametrize("scale", [15, 3000])
def test_doubtful_kind_needs_the_option(file, scale):
    path = file(x=scale * RETURNS)
    with pytest.raises(ValueError, match="--kind"):
        read_returns(path)
    np.testing.assert_allclose(read_returns(path, kind="pnl")["x"], scale * RETURNS)


@pytest.mark.parametrize(
    ("column", "values", "cause"),
    [
        ("Cumulative P&L", 1e6 * RETURNS.cumsum(), "running total.*diff"),
        ("Cumulative return", RETURNS.cumsum(), "running total"),
        ("Gross return", 1 + RETURNS, "one plus a return"),
        ("Fund (bps)", 1e4 * RETURNS, "basis points"),
        ("Return", RETURNS.mask(RETURNS.index == "2005-03-28", -1.5), "lowest -1.5"),
        ("x", RETURNS.mask(RETURNS.index == "2005-03-28", -999), "lowest -999"),
    ],
)
def test_series_that_is_no_plain_return_is_refused(file, column, values, cause):
    with pytest.raises(ValueError, match=cause):
        read_returns(file(**{column: values}))


@pytest.mark.parametrize(
    ("column", "values", "doubt", "expected"),
    [
        ("Rates desk", 100 * RETURNS, "size alone.*--kind pnl", RETURNS),
        ("log_return", RETURNS, "log returns", RETURNS),
        ("Loss", 1e6 * RETURNS, "losses negative", 1e6 * RETURNS),
        ("Fund", 1 + RETURNS, "one plus a return", (1 + RETURNS).pct_change()[1:]),
    ],
)
def test_guess_is_warned_of(file, column, values, doubt, expected):
    with pytest.warns(DataWarning, match=doubt):
        returns = read_returns(file(**{column: values}))
    np.testing.assert_allclose(returns[column], expected)


def test_one_mistyped_cell_does_not_turn_fractions_into_percent(file):
    spoilt = RETURNS.mask(RETURNS.index == "2005-03-28", 102.3)
    with pytest.warns(DataWarning, match="typo.*102.3 on 2005-03-28"):
        np.testing.assert_array_equal(read_returns(file(ret=spoilt))["ret"], spoilt)


def test_percent_stated_to_be_fractions_is_questioned(file):
    with pytest.warns(DataWarning, match="more than everything"):
        read_returns(file(x=100 * RETURNS), kind="returns")


def test_running_totals_beside_the_daily_column_are_no_assets(file):
    daily = 1e6 * RETURNS
    path = file(**{"MTD P&L": daily.cumsum(), "Daily P&L": daily, "YTD P&L": daily.cumsum()})
    np.testing.assert_allclose(read_returns(path), daily.to_frame())


def test_filled_weekends_are_questioned_and_traded_ones_are_not(file):
    filled = PRICES.asfreq("D").ffill()
    for path in (file("a", close=filled), file("b", ret=filled.pct_change()[1:])):
        with pytest.warns(DataWarning, match="weekends, from 2005-01-08"):
            read_returns(path)
    assert len(read_returns(file(close=PRICES.set_axis(filled.index[:120])))) == 119


def test_percent_signs_count_once_whatever_the_kind(file):
    path = file(x=RETURNS.map("{:.12%}".format))
    for kind in ("returns", "percent"):
        np.testing.assert_allclose(read_returns(path, kind=kind)["x"], RETURNS, atol=1e-12)


def test_returns_do_not_pass_for_prices(file):
    with pytest.warns(DataWarning, match="look like percent returns, not prices"):
        values = read_prices(file(x=100 * RETURNS))
    np.testing.assert_array_equal(values["x"], 100 * RETURNS)
    with pytest.raises(ValueError, match="no simple return"):
        skvar.to_returns(values)


def test_summary_says_what_was_read_and_dropped(file):
    path = file(**{"Close": OTHER, "Adj Close": PRICES.drop(PRICES.index[3])})
    assert load_returns([path]).summary == (
        f"Read {path}, column 'Adj Close': prices, 119 rows, 2005-01-03 to 2005-06-17; "
        "dropped 1 row with a missing value (first 2005-01-06)."
    )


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


A, B = PRICES.drop(PRICES.index[[10, 11, 50]]), OTHER.drop(OTHER.index[30])[4:]
ALIGNED = pd.DataFrame({"A": A, "B": B}).dropna().pct_change()[1:]


@pytest.mark.parametrize("form", ["wide", "files", "returns", "mixed"])
def test_assets_are_aligned_on_prices_and_no_zero_is_invented(file, form):
    a, b = A.pct_change()[1:], B.pct_change()[1:]
    sources = {
        "wide": lambda: [file(A=A, B=B)],
        "files": lambda: [file("A", close=A), file("B", Price=B)],
        "returns": lambda: [file(A=a, B=b)],
        "mixed": lambda: [file("A", close=A), file("B", ret_pct=100 * b)],
    }[form]()
    with pytest.warns(DataWarning, match="rows with a missing value"):
        returns = read_returns(sources)
    assert len(returns) >= len(ALIGNED) - 1
    pd.testing.assert_frame_equal(returns, ALIGNED[-len(returns) :], check_freq=False)


def test_profit_on_another_assets_holiday_is_carried_forward(file):
    loaded = load_returns([file(A=A, B=B)], weights="equal", kind="pnl")
    assert loaded.returns["B"].sum() == pytest.approx(B.sum())


def test_each_asset_keeps_its_own_dates(file):
    each = load_each([file(A=A, B=B)])
    assert each["A"].returns.index.equals(A.index[1:])
    assert each["B"].returns.index.equals(B.index[1:])


def test_files_that_cannot_be_joined(file):
    with pytest.raises(ValueError, match="runs from 2005-01-03 to 2005-01-14"):
        read_returns([file("A", close=PRICES[:10]), file("B", close=PRICES[10:])])
    with pytest.raises(ValueError, match="'A' comes twice"):
        read_returns([file("one", A=PRICES), file("two", A=OTHER)])
    with pytest.raises(ValueError, match="rows without dates"):
        read_returns([file("A", close=PRICES), file("B", close=PRICES.to_numpy())])
    with pytest.raises(ValueError, match="Some files hold P&L"):
        read_returns([file("A", close=PRICES), file("B", pnl=RETURNS)])


@pytest.mark.parametrize(
    "weights",
    [
        *["A=1.2,GC=F=-0.2", "a = 120%, gc=f = -20%", "A=1,2;GC=F=-0,2", "A=1,2,GC=F=-0,2"],
        *["1.2,-0.2", {"GC=F": -0.2, "A": 1.2}, [1.2, -0.2]],
        *["ticker,weight\nA,1.2\nGC=F,-0.2\n", "A;1,2\nGC=F;(0,2)\n", "A,GC=F\n1.2,-0.2\n"],
        "Report,Weights\nRows,2\nName,Symbol,Price,Weight (%)\nAlpha,A,5,120\nGold,GC=F,6,-20\n",
        "Report,Weights\nRows,2\n\nasset,weight\nA,1.2\nGC=F,-0.2\n",
    ],
)
def test_weights(file, tmp_path, weights):
    if "\n" in weights:
        (tmp_path / "weights.txt").write_text(weights)
        weights = str(tmp_path / "weights.txt")
    loaded = load_returns([file(**{"A": PRICES, "GC=F": OTHER})], weights=weights)
    assert loaded.weights.to_dict() == {"A": 1.2, "GC=F": -0.2}
    assert list(loaded.weights.index) == list(loaded.returns)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (None, "2 assets: A, B.*--column.*--weights"),
        ("A=1,C=1", "no asset or column 'C'"),
        ("A=1,A=2", "'A' twice"),
        ("A=1,a=2", "one asset of its own"),
        ("A=1,B", "cannot read 'B'"),
        ("A=half", "cannot read"),
        ("A=0,B=0", "are zero"),
        ("0.2,0.3,0.5", "3 weights for 2 assets"),
        ("absent.csv", "no file"),
    ],
)
def test_bad_weights(file, weights, cause):
    with pytest.raises(ValueError, match=cause):
        load_returns([file(A=PRICES, B=OTHER)], weights=weights)


def test_word_in_the_first_row_of_weights_is_not_taken_for_a_unit(file, tmp_path):
    (tmp_path / "w.csv").write_text("asset,weight\nA,half\nB,0.5\n")
    with pytest.raises(ValueError, match=r"line 2.*'half'"):
        load_returns([file(A=PRICES, B=OTHER)], weights=tmp_path / "w.csv")


def test_bare_percent_weights_are_questioned(file):
    with pytest.warns(DataWarning, match="100 times"):
        load_returns([file(A=PRICES, B=OTHER)], weights="A=60,B=40")


def test_numbers_of_shares_are_questioned(file, tmp_path):
    (tmp_path / "w.csv").write_text("asset,shares\nA,2\nB,3\n")
    with pytest.warns(DataWarning, match="'shares' is used as weights"):
        load_returns([file(A=PRICES, B=OTHER)], weights=tmp_path / "w.csv")


def test_asset_without_weight_costs_no_dates(file):
    loaded = load_returns([file(A=PRICES, B=B[80:])], weights="A=1")
    assert loaded.returns.index.equals(PRICES.index[1:])


def test_exog_joins_as_of_each_date(file):
    saturdays = pd.Series(np.arange(23.0), pd.date_range("2005-01-15", periods=23, freq="7D"))
    loaded = load_returns([file(close=PRICES)], exog=[file("rate", value=saturdays)])
    assert loaded.exog.index.equals(loaded.returns.index)
    assert loaded.exog["rate"][:6].to_dict() == dict(
        zip(PRICES.index[10:], [0] * 5 + [1], strict=False)
    )
    assert "9 rows before 'rate' starts" in loaded.summary


def test_daily_exog_is_unknown_during_its_own_day(file):
    hourly = PRICES.set_axis(pd.date_range("2005-01-04", periods=120, freq="h"))
    loaded = load_returns([file(close=hourly)], exog=[file("x", vix=OTHER)])
    assert set(loaded.exog["vix"]["2005-01-05"]) == {OTHER["2005-01-04"]}


def test_exog_from_a_column(file):
    bars, wide = file(close=PRICES, Wolumen=OTHER), file("wide", A=PRICES, vix=OTHER)
    for source, name in [(bars, "volume"), (wide, "VIX"), (bars, f"{wide}:vix")]:
        loaded = load_returns([source], exog=[name])
        np.testing.assert_array_equal(loaded.exog.squeeze(), OTHER[1:])
        np.testing.assert_allclose(loaded.returns.squeeze(), RETURNS[1:])
    with pytest.raises(ValueError, match="neither a column nor a file"):
        load_returns([bars], exog=["vix"])


def test_exog_that_ends_early_is_questioned(file):
    with pytest.warns(DataWarning, match="out of date.*from 2005-01-14"):
        load_returns([file(close=PRICES)], exog=[file("x", vix=OTHER[:10])])


def test_sample():
    from arch.data import sp500

    np.testing.assert_array_equal(load_sp500()["SP500"], sp500.load()["Adj Close"])
    assert load_returns().returns.equals(skvar.to_returns(load_sp500()))
    loaded = load_returns(exog=["volume", "vix"])
    assert loaded.exog.loc["2018-12-31"].tolist() == [3442870000, 25.42]
    assert loaded.returns.index[0] == pd.Timestamp("2014-01-03")


DAY = PRICES.index[60]


@pytest.mark.parametrize(
    ("prices", "doubt"),
    [
        (PRICES.where(PRICES.index < DAY, PRICES / 2), "split.*on 2005-03-28"),
        (PRICES.where(PRICES.index < DAY, PRICES * 10), "split.*on 2005-03-28"),
        (PRICES.where(PRICES.index < DAY, 100), "Stale.*60 rows, from 2005-03-28"),
        (PRICES.drop(PRICES.index[61:80]), "gap.*28 days, between 2005-03-28"),
        (pd.concat([PRICES, PRICES[[DAY]]]), "1 duplicate.*2005-03-28"),
        (PRICES.rename({DAY: pd.Timestamp("2005-03-20")}), "line 62: 2005-03-20 follows"),
    ],
)
def test_suspect_data_is_named_and_left_as_it_is(file, prices, doubt):
    path = file(close=prices)
    with pytest.warns(DataWarning, match=doubt):
        read = read_prices(path)
    assert read["close"].to_dict() == prices.to_dict()
    with pytest.warns(DataWarning, match=doubt):
        load_returns([path])


def test_placeholder_among_returns_is_questioned(file):
    with pytest.warns(DataWarning, match="missing value.*-99.99 on 2005-03-28"):
        read_returns(file(ret_pct=(100 * RETURNS).mask(RETURNS.index == DAY, -99.99)))


def test_crash_and_monthly_rows_raise_no_doubt(file):
    assert len(read_prices(file(close=PRICES.where(PRICES.index < DAY, 0.78 * PRICES)))) == 120
    assert len(read_prices(file(close=PRICES.resample("ME").last()))) == 6


def test_conflicting_duplicate_is_an_error(file):
    with pytest.raises(ValueError, match=r"lines 62 and 122.*2005-03-28.*different values"):
        read_prices(file(close=pd.concat([PRICES, PRICES[[DAY]] + 1])))


def test_negative_price_offers_differences(file):
    path = file(close=pd.Series([18.27, -37.63, 10.01], pd.bdate_range("2020-04-17", periods=3)))
    with pytest.raises(ValueError, match=r"2020-04-20 is -37.63.*--kind diff"):
        read_returns(path)
    assert read_returns(path, kind="diff")["close"].tolist() == pytest.approx([-55.9, 47.64])
