import numpy as np
import pandas as pd
import pytest

import skvar
from skvar.core._calendar import Calendar
from skvar.core._exchanges import euro_area, new_york


def test_holidays_are_learned_and_trading_days_are_not_taken_for_them(monkeypatch):
    monkeypatch.setattr("skvar.core._calendar.EXCHANGES", ())
    dates = skvar.data.load_sp500().index.to_numpy()
    closed = np.flatnonzero(
        np.busday_count(*(d.astype("M8[D]") for d in (dates[:-1], dates[1:]))) > 1
    )
    unexplained = [
        str(dates[row].astype("M8[D]"))
        for row in closed[closed > 1000]
        if Calendar(dates[: row + 1]).missing(dates[row], dates[row + 1])
    ]
    # The days before three state funerals and a hurricane.
    assert unexplained == ["2004-06-10", "2006-12-29", "2012-10-26", "2018-12-04"]
    rows = range(4000, 4500)
    seen = [Calendar(dates[: row + 1]).missing(dates[row], dates[row + 2]) == 1 for row in rows]
    assert np.mean(seen) > 0.99


def _closed_days(dates):
    return set(pd.bdate_range(dates[0], dates[-1]).difference(dates).date)


@pytest.mark.parametrize(("name", "exchange"), [("idx_sp500", new_york), ("fx_eurusd", euro_area)])
def test_the_known_calendars_are_exact(data_dir, name, exchange):
    dates = skvar.read_prices(data_dir / "panel" / f"{name}.csv")["2000":"2025"].index
    assert _closed_days(dates) == set().union(*map(exchange, range(2000, 2026)))


def test_one_missing_day_shows_in_new_york_and_no_closure_does():
    dates = skvar.data.load_sp500().index.to_numpy()
    calendar, new = Calendar(dates[:300]), dates[299:]
    assert calendar.first_gap(new) is None
    for row in range(1, 600, 7):
        assert calendar.first_gap(np.delete(new[:601], row)) == row - 1


def test_two_missing_days_show_in_a_market_with_regular_holidays():
    days = pd.bdate_range("2010", "2016")
    dates = days[~days.strftime("%m-%d").isin(["03-10", "08-11", "12-22"])].to_numpy()
    calendar, new = Calendar(dates[:1200]), dates[1199:]
    assert calendar.first_gap(new) is None
    assert calendar.first_gap(np.delete(new, 30)) is None  # it may be a new holiday
    assert calendar.first_gap(np.delete(new, [30, 31])) == 29


def test_nights_weekends_and_months_are_no_gaps():
    hours = pd.date_range("2024-01-01", "2024-03-01", freq="h")
    session = hours[(hours.day_of_week < 5) & (hours.hour >= 9) & (hours.hour < 17)]
    others = (pd.date_range("2000", periods=300, freq=step) for step in ("ME", "W", "D", "min"))
    for dates in (index.to_numpy() for index in (session, *others)):
        calendar = Calendar(dates[:200])
        assert not calendar.due(dates).any()
        assert (calendar.due(dates[::3]) == 2).all()
