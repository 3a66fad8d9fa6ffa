"""The exact closed days of the two calendars that most series follow."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import cache

import pandas as pd

_DAY = timedelta(1)
# Storms, state funerals and September 2001.
_NEW_YORK_CLOSURES = (
    "1985-09-27 1994-04-27 2001-09-11 2001-09-12 2001-09-13 2001-09-14 2004-06-11 2007-01-02 "
    "2012-10-29 2012-10-30 2018-12-05 2025-01-09"
)


@cache
def easter(year: int) -> date:
    """Easter Sunday."""
    return (pd.Timestamp(year, 1, 1) + pd.offsets.Easter()).date()


@cache
def new_york(year: int) -> frozenset[date]:
    """The weekdays on which the New York Stock Exchange is closed, from 1981."""

    def first(weekday: int, month: int, day: int) -> date:
        start = date(year, month, day)
        return start + (weekday - start.weekday()) % 7 * _DAY

    fixed = [date(year, 1, 1), date(year, 7, 4), date(year, 12, 25)]
    fixed += [date(year, 6, 19)] if year >= 2022 else []
    days = [day + {5: -1, 6: 1}.get(day.weekday(), 0) * _DAY for day in fixed]
    days += [first(0, 1, 15)] if year >= 1998 else []
    days += [first(0, 2, 15), first(0, 5, 25), first(0, 9, 1), first(3, 11, 22)]
    days += [easter(year) - 2 * _DAY, *map(date.fromisoformat, _NEW_YORK_CLOSURES.split())]
    return frozenset(day for day in days if day.year == year)


@cache
def euro_area(year: int) -> frozenset[date]:
    """The weekdays on which the TARGET payment system is closed, from 2000."""
    days = [date(year, month, day) for month, day in ((1, 1), (5, 1), (12, 25), (12, 26))]
    days += [easter(year) - 2 * _DAY, easter(year) + _DAY]
    days += [date(year, 12, 31)] if year == 2001 else []
    return frozenset(day for day in days if day.weekday() < 5)


EXCHANGES: tuple[Callable[[int], frozenset[date]], ...] = (new_york, euro_area)
