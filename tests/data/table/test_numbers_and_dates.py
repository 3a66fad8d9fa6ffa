"""Numbers and dates, as a column of a file."""

import io

import numpy as np
import pandas as pd
import pytest

from skvar.data import ReadOptions
from skvar.data.table._table import read_table


def column(*cells, separator="\t", other="1", **options):
    lines = [f"{cell}{separator}{other}" for cell in cells]
    text = "\n".join([f"date{separator}other", *lines, ""])
    return read_table(io.StringIO(text), ReadOptions(**options))


def numbers(*cells, **settings):
    return column(*cells, **settings).numbers("date").tolist()


def dates(*cells, **settings):
    return [str(date).removesuffix(" 00:00:00") for date in column(*cells, **settings).dates()]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[(cell, 1234567.5) for cell in ("1,234,567.5", "1.234.567,5", "12,34,567.5")],
        *[(f"1{gap}234{gap}567,5", 1234567.5) for gap in " \xa0\u202f\u2009'’"],
        *[
            (cell, 12.5)
            for cell in ("$12.50", "12,5 €", "US$ 12.5", "12,5zł", "CHF 12.5", "１２.５")
        ],
        *[(cell, -12.5) for cell in ("(12.5)", "($12.50)", "$(12.5)", "-$12.5", "12.5-", "−12,5")],
        *[(cell, 0.053) for cell in ("5.3%", "+5,3 %", ".053", "5.3E-2", "5,3e-02")],
        *[(cell, 1.92e6) for cell in ("1.92M", "1,92 Mio.", "1920K", "0.00192B")],
        ("(5.3%)", -0.053),
    ],
)
def test_number(cell, value):
    assert numbers(cell, "7") == [value, 7]


@pytest.mark.parametrize(
    "cell", ["", ".", "-", "NA", "n/a", "NaN", "null", "None", "#N/A", "#DIV/0!"]
)
def test_missing_mark(cell):
    np.testing.assert_array_equal(numbers("1.5", cell, "2"), [1.5, np.nan, 2])


@pytest.mark.parametrize(
    "cell", ["1.2.3", "1,23,4", "12 34", "--5", "(5", "(-5)", "5 x", "S1", "100¹", "1e999", "0x1F"]
)
def test_not_a_number(cell):
    with pytest.raises(ValueError, match=r"line 3, column 'date'.*number"):
        numbers("1.5", cell, "2")


def test_mark_is_decided_by_the_column_then_by_the_file():
    assert numbers("1,234", "5,5") == [1.234, 5.5]
    assert numbers("1,234", "5.5") == [1234, 5.5]
    assert numbers("1.234", "5,5") == [1234, 5.5]
    assert numbers("1,234", other="0,5") == [1.234]
    assert numbers("1,234", other="0.5") == [1234]
    assert numbers("1.234", other="0,5") == [1234]
    assert numbers("151.234", "151.301") == [151.234, 151.301]


@pytest.mark.parametrize(
    ("cells", "separator"), [(["1,234"], "\t"), (["1.234"], ";"), (["998", "1.002"], "\t")]
)
def test_ambiguous_mark_is_refused_until_stated(cells, separator):
    with pytest.raises(ValueError, match=r"ambiguous.*--decimal"):
        numbers(*cells, separator=separator)
    readings = [numbers(*cells, separator=separator, decimal=mark)[-1] for mark in ".,"]
    assert max(readings) == pytest.approx(1000 * min(readings))


def test_whole_amounts_show_that_the_mark_groups():
    assert numbers("(11,740)", "950", "-875", "2,301") == [-11740, 950, -875, 2301]
    assert numbers("11.740", "950", "-875", separator=";") == [11740, 950, -875]
    with pytest.raises(ValueError, match="ambiguous"):
        numbers("11,741", "950", "-875")


def test_two_marks_in_one_column_are_refused():
    with pytest.raises(ValueError, match=r"line 3.*'2,5' does not fit.*'1.5'"):
        numbers("1.5", "2,5")


@pytest.mark.parametrize(
    "cell",
    [
        *["2024-03-15", "2024/3/15", "2024.03.15", "20240315", "15032024", "2024年3月15日"],
        *["15/03/2024", "3/15/2024", "15.03.2024", "15. 3. 2024", "15-03-2024", "Fri 15/03/2024"],
        *["15 Mar 2024", "Mar 15, 2024", "Friday, March 15th, 2024", "15MAR2024", "2024-Mar-15"],
        *["15. März 2024", "15 mars 2024", "15 de marzo de 2024", "15 marca 2024 r."],
        *["15.03.2024 17.30.00", "45366", "45366.75", "1710460800", "1710460800000"],
        *["2024-03-15 16:00", "3/15/2024 4:00:00 PM", "2024-03-15T23:59:59.999Z"],
        *["2024-03-15 00:00:00+09:00", "2024-03-15T23:00:00-0500", "2024-03-15 16:00 EST"],
    ],
)
def test_date(cell):
    assert dates(cell) == ["2024-03-15"]


@pytest.mark.parametrize("form", ["%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d-%b-%y", "%y%m%d"])
def test_two_digit_years(form):
    days = pd.bdate_range("1999-12-01", "2000-02-01", unit="us")
    assert column(*days.strftime(form)).dates().equals(days)


@pytest.mark.parametrize(
    "cells", [("2024-01", "2024-02"), ("202401", "202402"), ("Jan 2024", "Feb 2024")]
)
def test_month_is_dated_at_its_end_when_its_value_is_known(cells):
    assert dates(*cells) == ["2024-01-31", "2024-02-29"]


def test_order_is_decided_by_the_whole_column():
    assert dates("01/02/2024", "13/02/2024")[0] == "2024-02-01"
    assert dates("01/02/2024", "01/13/2024")[0] == "2024-01-02"
    with pytest.raises(ValueError, match=r"line 4.*not a date in the order dmy"):
        dates("13/01/2024", "14/01/2024", "01/15/2024")


def test_order_is_refused_if_both_fit():
    with pytest.raises(ValueError, match=r"01 February 2024 or 02 January 2024.*--date-order"):
        dates("01/02/2024", "02/02/2024")
    assert dates("01/02/2024", date_order="mdy") == ["2024-01-02"]
    assert dates("2024-02-01", date_order="mdy") == ["2024-02-01"]
    with pytest.raises(ValueError, match="order mdy, as stated"):
        dates("13/02/2024", date_order="mdy")


def test_half_converted_column_is_refused():
    with pytest.raises(ValueError, match="not a date in the order"):
        dates("2024-12-01", "13/01/2024", "14/01/2024")


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Warsaw", "Australia/Sydney"])
def test_daylight_saving_keeps_the_trading_day(zone):
    days = pd.bdate_range("2024-03-01", "2024-04-15", unit="us")
    assert column(*map(str, days.tz_localize(zone))).dates().equals(days)


def test_eastern_midnights_in_utc_need_their_zone():
    days = pd.bdate_range("2024-03-01", "2024-04-15", unit="us")
    cells = list(map(str, days.tz_localize("Europe/Paris").tz_convert("UTC")))
    with pytest.raises(ValueError, match="--timezone"):
        dates(*cells)
    assert column(*cells, timezone="Europe/Paris").dates().equals(days)


def test_hours_stay_apart_when_the_clock_goes_back():
    hours = pd.date_range("2024-10-26 22:00", periods=6, freq="h", tz="UTC", unit="us")
    read = column(*map(str, hours.tz_convert("Europe/Paris"))).dates()
    assert read.equals(hours.tz_localize(None))


def test_time_in_a_column_of_its_own():
    table = read_table(io.StringIO("date,time,close\n20240315,09:30,1\n20240315,10:30,2\n"))
    assert table.dates().strftime("%d %H:%M").tolist() == ["15 09:30", "15 10:30"]
