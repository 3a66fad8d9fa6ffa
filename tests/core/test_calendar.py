import numpy as np
import pandas as pd

import skvar
from skvar.core._calendar import Calendar


def test_holidays_are_learned_and_trading_days_are_not_taken_for_them():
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


def test_nights_weekends_and_months_are_no_gaps():
    hours = pd.date_range("2024-01-01", "2024-03-01", freq="h")
    session = hours[(hours.day_of_week < 5) & (hours.hour >= 9) & (hours.hour < 17)]
    others = (pd.date_range("2000", periods=300, freq=step) for step in ("ME", "W", "D", "min"))
    for dates in (index.to_numpy() for index in (session, *others)):
        calendar = Calendar(dates[:200])
        assert not calendar.due(dates).any()
        assert (calendar.due(dates[::3]) == 2).all()
