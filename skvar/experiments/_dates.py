"""Dates on their way into and out of a registered model."""

from typing import Any

import pandas as pd


def with_dates(rows: pd.DataFrame) -> pd.DataFrame:
    """Undated rows all start at one made-up date, so a model never joins them to its memory."""
    if isinstance(rows.index, pd.DatetimeIndex):
        return rows
    return rows.set_axis(pd.date_range("2000-01-01", periods=len(rows), freq="s"))


def iso_dates(index: pd.Index) -> list[Any]:
    """Dates as ISO text, with a time only if they have one. Row numbers stay as they are."""
    if not isinstance(index, pd.DatetimeIndex):
        return index.tolist()
    return [day.date().isoformat() if index.is_normalized else day.isoformat() for day in index]


def parse_dates(dates: pd.Series) -> pd.DatetimeIndex:
    """Dates without a zone: a day keeps its calendar date, and a time of day is taken in UTC."""
    text = dates.astype(str)
    try:
        if not text.str.match(r"\d{4}-\d\d-\d\d").all():
            raise ValueError
        if text.str.fullmatch(r".{10}([T ]00:00(:00(\.0+)?)?(Z|[+-][\d:]+)?)?").all():
            text = text.str[:10]
        return pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", utc=True)).tz_convert(None)
    except ValueError:
        raise ValueError("Each date must be ISO text, such as 2024-12-31.") from None
