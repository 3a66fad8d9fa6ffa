"""Dates, trading days and years."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import check_number

DAYS_A_YEAR = 365
TRADING_DAYS = 252
MAX_HORIZON = 10 * TRADING_DAYS
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d")


def is_date(cell: Any) -> bool:
    """Whether a cell holds a date, or ISO text, and not a number of years."""
    return isinstance(cell, datetime.date | np.datetime64) or bool(_ISO_DATE.match(str(cell)))


def iso_day(day: Any, name: str) -> str:
    """A date as ISO text."""
    try:
        if isinstance(day, datetime.date | np.datetime64):
            day = pd.Timestamp(day).date()
        return datetime.date.fromisoformat(str(day)).isoformat()
    except ValueError:
        raise ValueError(f"{name} must be a date such as 2025-12-31; got {day!r}.") from None


def years_until(days: Any, as_of: Any) -> Any:
    """The years from `as_of` to each date, by Actual/365."""
    waits = np.asarray(days, "M8[D]") - np.datetime64(as_of, "D")
    return waits / np.timedelta64(1, "D") / DAYS_A_YEAR


def horizon_years(horizon: Any) -> float:
    """Trading days, whole or not, as years of trading: the time in which prices move."""
    return check_number(horizon, "horizon, in trading days,", 1e-6, MAX_HORIZON) / TRADING_DAYS


def elapsed_years(horizon: Any, as_of: str | None, holidays: Sequence[str]) -> float:
    """The years by which options age over trading days: by the calendar, if today has a date."""
    years = horizon_years(horizon)
    if as_of is None:
        return years
    whole, part = divmod(horizon, 1)
    ends = np.busday_offset(as_of, [int(whole), int(whole) + 1], "backward", holidays=holidays)
    before, after = years_until(ends, as_of).clip(0)
    return float(before + part * (after - before))
