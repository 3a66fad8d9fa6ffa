"""From times of day and zones to trading days."""

import numpy as np
import pandas as pd

from skvar.data._dates import Stamps


def trading_index(stamps: Stamps, timezone: str | None, name: str) -> pd.DatetimeIndex:
    """The calendar days as written, or the moments if there are several a day.

    Moments with a zone are given in UTC, where no hour comes twice.
    """
    local = pd.DatetimeIndex(stamps.local, name="date")
    if local.dropna().is_normalized and timezone is None:
        return local
    zoned = ~np.isnan(stamps.offsets)
    utc = local - pd.to_timedelta(np.nan_to_num(stamps.offsets), unit="s")
    if timezone is not None:
        local = local.where(~zoned, utc.tz_localize("UTC").tz_convert(timezone).tz_localize(None))
    if local.dropna().unique().normalize().duplicated(keep=False).mean() > 0.5:
        return utc.as_unit("us").rename("date")
    if timezone is None and (stamps.offsets == 0).any():
        _refuse_eastern_midnights(local.dropna(), name)
    return local.normalize()


def _refuse_eastern_midnights(utc: pd.DatetimeIndex, name: str) -> None:
    """Monday's midnight in Paris or Tokyo is a Sunday in UTC, which would move every day back."""
    weekdays = set(utc.day_of_week)
    if {3, 6} <= weekdays and not {4, 5} & weekdays and (utc.hour >= 10).all():
        raise ValueError(
            f"{name}: times such as {utc[0]} are in UTC and run from Sunday to Thursday, so they "
            "may be the next day's midnight further east. Name the market's zone with --timezone "
            "(timezone=), such as Europe/Paris, or UTC to keep the days as written."
        )


def is_intraday(index: pd.Index) -> bool:
    """Whether an index holds times of day."""
    return isinstance(index, pd.DatetimeIndex) and not index.is_normalized
