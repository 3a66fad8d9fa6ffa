"""One small file for each quirk. All of them hold the same three prices."""

import io

import pandas as pd
import pytest

from skvar import read_prices
from skvar.data import ReadOptions
from skvar.data._headings import read_financial_table

pytestmark = pytest.mark.filterwarnings("error")

DATES = ["2024-01-12", "2024-01-15", "2024-01-16"]
PRICES = [998.5, 1002.25, 1010.0]
ROWS = "2024-01-12,998.5\n2024-01-15,1002.25\n2024-01-16,1010\n"


def rows(template):
    return "".join(template.format(d=d, p=p) + "\n" for d, p in zip(DATES, PRICES, strict=True))


SAME = {
    "clean": "date,close\n" + ROWS,
    "no header": ROWS,
    "no last line end": "date,close\n" + ROWS.strip(),
    "titles": "Daily prices, as traded\n\nSource: the exchange\n\ndate,close\n" + ROWS,
    "title without header": "Daily prices\n" + ROWS,
    "date as title": "2024-01-17\ndate,close\n" + ROWS,
    "details": "Report,Prices\nExported,2024-01-17\nRows,3\nFee,0.5\n\ndate,close\n" + ROWS,
    "details touching": "Report,Prices\nRows,3\ndate,close\n" + ROWS,
    "details below header": ",EURUSD\nunit,USD\ndecimals,4\n" + ROWS,
    "details, reversed": "Exported,2024-01-17\n\nclose,date\n" + rows("{p},{d}"),
    "comments": "# prices, daily\ndate,close\n" + ROWS.replace("5\n", "5\n# holiday\n", 1),
    "commented header": "# date,open,close\n" + rows("{d},1,{p}"),
    "code fence": "```csv\ndate,close\n" + ROWS + "```\n",
    "declared separator": "sep=|\ndate|close\n" + rows("{d}|{p}"),
    "units": "date,close\n,USD\n" + ROWS,
    "dashes for units": "date,close\n,-\n" + ROWS,
    "groups": "When,Values,\ndate,open,close\n" + rows("{d},1,{p}"),
    "footer": "date,close\n" + ROWS + '\n"Past results, alas, prove nothing"\n2024 Exchange, Inc\n',
    "total": "date,close\n" + ROWS + "Total,3010.75\n",
    "empty rows": "\n\ndate,close\n\n" + ROWS.replace("\n", "\n \n,\n"),
    "header again": "date,close\n" + ROWS.replace("5\n", "5\ndate,close\n", 1),
    "trailing separators": "date,close,,\n" + rows("{d},{p},,"),
    "trailing separators below": "date,close\n" + rows("{d},{p},"),
    "leading separators": ",,\n,date,close\n" + rows(",{d},{p}"),
    "short rows": "date,close,volume\n" + ROWS.replace("1010", "1010,500"),
    "newest first": "date,close\n" + "".join(reversed(ROWS.splitlines(keepends=True))),
    "case and padding": "  DATE , Close  \n" + rows(" {d} ,  {p} "),
    "quotes and padding": '"date", "close"\n' + rows('"{d}", "{p}" '),
    "quoted line break": "date,close,note\n" + rows('{d},{p},"a\nb"'),
    "whole lines quoted": '"date,close"\n' + rows('"{d},{p}"'),
    "spaces": "date    close\n" + rows("{d}   {p}"),
    "markdown": "| date | close |\n|---|---|\n" + rows("| {d} | {p} |"),
    "row numbers": ",date,fund\n0,2024-01-12,998.5\n1,2024-01-15,1002.25\n2,2024-01-16,1010\n",
    "row numbers with holes": ",,date,x\n"
    "5000,3,2024-01-12,998.5\n5007,5,2024-01-15,1002.25\n5009,9,2024-01-16,1010\n",
    "no cell above row numbers": '"date" "fund"\n' + rows('"a" {d} {p}'),
    "bid, ask and mid": "Date,PX_BID,PX_ASK,PX_MID\n" + rows("{d},1,2,{p}"),
    "size of a fund": "As Of,NAV per Share,Shares Outstanding\n" + rows("{d},{p},7"),
    "no cell above dates": '"fund"\n' + rows('"{d}",{p}'),
    "numeric ticker": "date,7203\n" + ROWS,
    "numeric ticker, no date name": ",7203\n" + ROWS,
    "text column": "date,fund,currency\n" + rows("{d},{p},EUR"),
    "adjusted first": "Date,Close,Adj. Close**\n" + rows("{d},5,{p}"),
    "adjusted empty": "Date,Close,Adj Close\n" + rows("{d},{p},"),
    "numbered fields": "date,1. open,4. close,5. adjusted close\n" + rows("{d},1,2,{p}"),
    "units in names": "Date,Open (USD),Close (USD),Prev Close\n" + rows("{d},1,{p},2"),
    "price words": "Date,Open Price,High Price,Last Price,Close Price\n" + rows("{d},1,2,3,{p}"),
    "price before return": "date,ret,prc\n" + rows("{d},-0.1,{p}"),
    "indicators": "date,close,ma20,rsi,return\n" + rows("{d},{p},1,2,0.1"),
    "unknown close": "Date,Finish,Open,High,Low\n" + rows("{d},{p},1,2,3"),
    "own name with volume": "Date,SPX,Volume\n" + rows("{d},{p},7"),
    "bars without header": rows("{d},00:00,{p},{p},{p},{p},7"),
    "german": "Datum;Erster;Hoch;Tief;Schlusskurs;Stück\n" + rows("{d};1;2;3;{p};4"),
    "spanish": "Fecha,Apertura,Último,Vol.,% var.\n" + rows("{d},1,{p},2K,1%"),
    "italian": "Data,Apertura,Chiusura,Chiusura aggiustata\n" + rows("{d},1,2,{p}"),
    "french": "Date,Ouverture,Clôture,Clôture ajustée\n" + rows("{d},1,2,{p}"),
    "dutch": "Datum,Hoog,Laag,Slotkoers\n" + rows("{d},1,2,{p}"),
    "portuguese": "Data,Abertura,Fechamento\n" + rows("{d},1,{p}"),
    "three header rows": "Price,Close,Open\nTicker,X,X\nDate,,\n" + rows("{d},{p},1"),
    "one ticker": "ticker,date,open,close\n" + rows("X,{d},1,{p}"),
    "second date": "date,ex_date,close\n" + rows("{d},2023-12-01,{p}"),
    "date in parts": "year,month,day,x\n2024,1,12,998.5\n2024,1,15,1002.25\n2024,1,16,1010\n",
    "serials without header": "45303,998.5\n45306,1002.25\n45307,1010\n",
    "grouped at commas": 'date,x\n2024-01-12,998.5\n2024-01-15,"1,002.25"\n2024-01-16,"1,010"\n',
    "decimal commas": "date;x\n2024-01-12;998,5\n2024-01-15;1.002,25\n2024-01-16;1.010\n",
    "decimal commas, tabs": "2024-01-12\t998,5\n2024-01-15\t1002,25\n2024-01-16\t1010\n",
}


@pytest.mark.parametrize("quirk", SAME)
def test_quirk_gives_the_clean_prices(quirk):
    prices = read_prices(io.BytesIO(SAME[quirk].encode()))
    assert prices.shape == (3, 1)
    assert prices.iloc[:, 0].tolist() == PRICES
    assert prices.index.equals(pd.DatetimeIndex(DATES).as_unit("us"))


TWO = {
    "wide": "date,A,LOW\n" + rows("{d},{p},5"),
    "long": "date,ticker,close,volume\n" + rows("{d},A,{p},9\n{d},LOW,5,9"),
    "long, unknown names": "when,what,px\n" + rows("{d},A,{p}\n{d},LOW,5"),
    "long, no header": rows("A,{d},{p}") + rows("LOW,{d},5"),
    "long, sector first": "date,sector,paper,close\n" + rows("{d},x,A,{p}\n{d},x,LOW,5"),
    "long, own closing times": "time,symbol,close\n" + rows("{d} 15:00,A,{p}\n{d} 22:00,LOW,5"),
    "fields above tickers": "Price,Close,Close,Open,Open\nTicker,A,LOW,A,LOW\nDate,,,,\n"
    + rows("{d},{p},5,1,1"),
    "tickers above fields": "Ticker,A,A,LOW,LOW\nPrice,Open,Close,Open,Close\nDate,,,,\n"
    + rows("{d},1,{p},1,5"),
    "merged cells": ",A,,LOW,\nDate,Open,Close,Open,Close\n" + rows("{d},1,{p},1,5"),
    "unlabelled levels": ",Adj Close,Adj Close,Close,Close\n,A,LOW,A,LOW\nDate,,,,\n"
    + rows("{d},{p},5,1,1"),
    "closes only": "Price,Close,Close\nTicker,A,LOW\nDate,,\n" + rows("{d},{p},5"),
    "suffixes": "Index,A.Open,A.Adjusted,LOW.Open,LOW.Adjusted\n" + rows("{d},1,{p},1,5"),
    "prefixes": "date,close_A,close_LOW\n" + rows("{d},{p},5"),
    "blocks side by side": "date,A,date,LOW\n2024-01-12,998.5,2024-01-16,5\n"
    "2024-01-15,1002.25,2024-01-15,5\n2024-01-16,1010,2024-01-12,5\n",
}


@pytest.mark.parametrize("quirk", TWO)
def test_quirk_gives_two_assets(quirk):
    prices = read_prices(io.StringIO(TWO[quirk]))
    assert prices.to_dict("list") == {"A": PRICES, "LOW": [5, 5, 5]}
    assert prices.index.equals(pd.DatetimeIndex(DATES).as_unit("us"))


def test_blocks_side_by_side_keep_their_own_dates():
    text = "A,,B,\nDate,Last,Date,Last\n2024-01-12,1,2024-01-15,3\n2024-01-15,2,,\n"
    prices = read_prices(io.StringIO(text))
    assert prices.fillna(0).to_dict("list") == {"A": [1, 2], "B": [0, 3]}


def test_tickers_that_are_also_words_stay_assets():
    for names in (["A", "PL"], ["A", "NAV"], [*"ABCDEFG", "SLOT"]):
        text = f"date,{','.join(names)}\n" + rows("{d}" + ",{p}" * len(names))
        assert list(read_prices(io.StringIO(text))) == names


def test_unknown_language_is_read_by_its_values():
    closes = [100 + day % 3 for day in range(30)]
    lines = [f"{45000 - day},101,103,99,{close}\n" for day, close in enumerate(closes)]
    prices = read_prices(io.StringIO("Kuupäev,Ava,Kõrgeim,Madalaim,Sulgemine\n" + "".join(lines)))
    assert prices.to_dict("list") == {"Sulgemine": closes[::-1]}


def test_initials_are_fields_only_if_their_values_are_bars():
    def read(high):
        lines = [
            f"7,101,{100 + day % 3},{high},99,{1705017600 + 86400 * day}\n" for day in range(9)
        ]
        return read_prices(io.StringIO("v,o,c,h,l,t\n" + "".join(lines)))

    assert list(read(103)) == ["c"]
    assert read(103).index[0] == pd.Timestamp("2024-01-12")
    assert list(read(50)) == list("vochl")


REFUSED = {
    "": "is empty",
    "date,close\n": "no rows of data",
    "<!DOCTYPE html><html>": "web page",
    '[{"date": "2024-01-12"}]': "is JSON",
    "date,close\n2024-01-12,1,002.5\n2024-01-15,998.5\n": "line 2: 3 cells",
    "date,close\n2024-01-12,99,5\n2024-01-15,98,5\n": "line 2: 3 cells",
    "date,close\n2024-O1-11,1\n" + ROWS: "line 2, column 'date'.*not a date",
    "date,close\nunknown,1\n" + ROWS: "line 2.*'unknown'",
    "date,close\n2024-01-11,about 9\n" + ROWS: "line 2, column 'close'.*not a number",
    "date,close\n" + ROWS + "2024-01": "line 5.*not a date",
    "date,close\n" + ROWS + "2024-02-30,5\n": "line 5.*not a date",
    "date,close\n,5\n" + ROWS: "line 2: the date is missing",
    "date,close\n" + ROWS + "2024-01-17,inf\n": "line 5.*number",
    "date,close\n" + ROWS + "2024-01-17,1\x002\n": "line 5: a NUL",
    "date,close\n" + ROWS + '2024-01-17,"10': "line 5: a quotation mark",
    "date,close,note\n" + rows('{d},{p},"x') + '2024-01-17,5,y"\n': "line 2: a quotation mark",
    "date,close,close\n" + rows("{d},{p},5"): "several columns named 'close'",
    "date,open,high,low\n" + rows("{d},1,2,3"): "--column",
    "when,close\n2024w03,1\n2024w02,2\n2024w01,3\n": "neither a number nor a date",
    "date,A,B\n"
    + "".join(f"2024-01-1{day},1,2\n" for day in range(6))
    + "2024-01-16,1": "cut short",
    "ticker,2024-01-12,2024-01-15\nA,1,2\nB,3,4\n": "Transpose",
    "0,5\n1,25\n2,5\n": "one number or two",
}


@pytest.mark.parametrize("text", REFUSED)
def test_fault_is_named(text):
    with pytest.raises(ValueError, match=REFUSED[text]):
        read_prices(io.StringIO(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("fund\n10,5\n10,75\n", {"fund": [10.5, 10.75]}),
        ("fund\n1 000,5\n1 001,5\n", {"fund": [1000.5, 1001.5]}),
        ("A,B\n10,5\n11,6\n", {"A": [10, 11], "B": [5, 6]}),
        ("day,fund\n1,10.5\n2,11\n3,12\n", {"fund": [10.5, 11, 12]}),
        ("10,05\n11,50\n", {"column 1": [10.05, 11.5]}),
        (",0\n0,10.5\n1,11\n", {"0": [10.5, 11]}),
        ("10.5\n11\n", {"column 1": [10.5, 11]}),
    ],
)
def test_file_without_dates(text, expected):
    prices = read_prices(io.StringIO(text))
    assert prices.to_dict("list") == expected
    assert isinstance(prices.index, pd.RangeIndex)
    assert "no dates" in prices.attrs["summary"]


def test_stated_separator_and_date_column():
    text = "booked~traded~close\n" + rows("2024-02-01~{d}~{p}")
    prices = read_prices(
        io.StringIO(text), options=ReadOptions(separator="~", date_column="Traded")
    )
    assert prices.index.equals(pd.DatetimeIndex(DATES).as_unit("us"))


BOOK = "Underlying, Barrier Type ,Strike,Vol\nS1,,82,40%\n\nS2,up-in,60.5,0.2\n"


def test_table_serves_files_without_dates():
    table = read_financial_table(io.StringIO("My book\n\n" + BOOK + "Source: desk 4\n"))
    assert table.columns == ["Underlying", "Barrier Type", "Strike", "Vol"]
    assert table.text(table.require("kind", "barrier_type")) == ["", "up-in"]
    assert table.numbers("Vol").tolist() == [0.4, 0.2]
    assert (table.has_percent("Vol"), table.has_percent("Strike")) == (True, False)
    assert [*table.lines, table.skipped] == [4, 6, 2]
    assert table.date_column is None
    with pytest.raises(ValueError, match=r"no column 'spot'.*Strike"):
        table.require("spot")


@pytest.mark.parametrize(
    "text",
    [
        BOOK.replace("82,40%", "some,few"),
        BOOK.replace("82", "about 82"),
        BOOK + "S3,up",
        BOOK + "S",
    ],
)
def test_spoilt_first_or_last_row_is_not_taken_for_a_title_or_footer(text):
    table = read_financial_table(io.StringIO(text + "\n"))
    with pytest.raises(ValueError, match=r"line [25], column 'Strike'"):
        table.numbers("Strike", required=True)


def test_footer_with_numbers_is_not_dropped_silently():
    with pytest.warns(UserWarning, match="line 5: left out as a footer"):
        assert len(read_financial_table(io.StringIO(BOOK + "Total,,142.5,\n"))) == 2
