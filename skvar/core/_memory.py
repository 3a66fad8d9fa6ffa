"""The history that lets a step which looks back start warm on new rows."""

import warnings
from typing import Any

import numpy as np

from skvar.core._exceptions import SkvarWarning
from skvar.core._rows import Rows
from skvar.core._typing import Dates, Floats

# A pause this many typical steps long is no weekend or holiday.
_LONG_GAP = 12
# Undated rows replay the training data if they agree on this many non-zero rows.
_REPLAY_ROWS = 5


class MemoryMixin:
    """Remembers the training rows, and puts the right ones in front of later input."""

    def _remember(self, rows: Rows, columns: int | None = None) -> None:
        self.history_ = np.array(rows.values[:, :columns], order="C")
        self.history_dates_ = None if rows.dates is None else rows.dates.copy()

    def _recall(self, rows: Rows, warm_up: int) -> Floats:
        """The remembered rows that precede `rows`, followed by `rows`.

        `warm_up` is the number of rows after which older ones no longer matter much.
        """
        new = rows.values[:, : self.history_.shape[1]]
        if rows.dates is None or self.history_dates_ is None:
            count = 0 if _replays(new, self.history_) else len(self.history_)
        else:
            start = _first_date(rows.index, rows.dates, self.history_dates_)
            count = int(np.searchsorted(self.history_dates_, start))
            if count == len(self.history_) and len(rows) < warm_up:
                self._warn_of_gap(self.history_dates_, start, len(rows), warm_up)
        return np.concatenate([self.history_[:count], new])

    def _warn_of_gap(
        self, known: np.ndarray, start: np.datetime64, length: int, warm_up: int
    ) -> None:
        steps = np.sort(np.diff(known[-100:]))
        if len(steps) == 0:
            return
        if start - known[-1] > max(_LONG_GAP * steps[len(steps) // 2], steps[-1]):
            warnings.warn(
                f"X starts on {start.astype('M8[D]')}, long after the training data ended on "
                f"{known[-1].astype('M8[D]')}, and its {length} rows are too few to warm up "
                f"{type(self).__name__}. Pass the rows in between, or at least {warm_up} rows.",
                SkvarWarning,
                stacklevel=5,
            )


def _first_date(index: Any, dates: Dates, known: Dates) -> np.datetime64:
    """The first of `dates` on the clock of the `known` ones: local for days, UTC for moments.

    The new rows cannot tell which: a single hourly row at midnight looks like a day.
    """
    if getattr(index, "tz", None) is None:
        return dates[0]
    daily = np.array_equal(known[-2:], known[-2:].astype("M8[D]"))
    return (index[0].tz_localize(None) if daily else index[0].tz_convert(None)).to_datetime64()


def _replays(new: Floats, history: Floats) -> bool:
    """Whether undated rows start with the training data's own first rows."""
    if not np.array_equal(new[0], history[0]):
        return False
    # Zeros agree by chance, so they alone prove nothing.
    telling = np.flatnonzero(history.any(axis=1))[:_REPLAY_ROWS]
    if len(telling) == 0 or len(new) <= telling[0]:
        return False
    count = min(len(new), telling[-1] + 1)
    return np.array_equal(new[:count], history[:count])
