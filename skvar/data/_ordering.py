"""Rows in ascending order, each date once."""

import warnings

import numpy as np
import pandas as pd

from skvar.core._checks import row_label
from skvar.core._exceptions import DataWarning
from skvar.core._typing import Ints


def in_date_order(frame: pd.DataFrame, lines: Ints, name: str) -> pd.DataFrame:
    """Sort dated rows and merge plain repeats. `lines` holds each row's line in the file."""
    if frame.index.hasnans:
        undated = frame.index.isna()
        if (lost := undated & frame.notna().any(axis=1).to_numpy()).any():
            raise ValueError(f"{name}, line {lines[lost.argmax()]}: the date is missing.")
        frame, lines = frame[~undated], lines[~undated]
    _warn_of_strays(frame.index, lines, name)
    if frame.index.has_duplicates:
        frame = _merge_repeats(frame, lines, name)
    return frame.sort_index()


def _warn_of_strays(dates: pd.Index, lines: Ints, name: str) -> None:
    """A step or two against the order of a whole file points to a mistyped date."""
    first = ~dates.duplicated()
    steps = np.diff(dates[first].asi8)
    against = min(steps < 0, steps > 0, key=np.sum)
    if 0 < against.sum() <= min(5, len(steps) / 10):
        before, after = np.flatnonzero(first)[against.argmax() :][:2]
        warnings.warn(
            f"{name}, line {lines[after]}: {row_label(dates[after])} follows "
            f"{row_label(dates[before])}, against the order of the file. The rows were sorted.",
            DataWarning,
            stacklevel=2,
        )


def _merge_repeats(frame: pd.DataFrame, lines: Ints, name: str) -> pd.DataFrame:
    by_date = frame.groupby(level=0)
    low, high = by_date.min(), by_date.max()
    if len(conflicts := np.argwhere((low < high).to_numpy())):
        row, column = conflicts[0]
        date = low.index[row]
        places = " and ".join(map(str, lines[frame.index == date][:5]))
        raise ValueError(
            f"{name}, lines {places}: the date {row_label(date)} is duplicated with different "
            f"values of {frame.columns[column]!r}, {low.iat[row, column]:.12g} and "
            f"{high.iat[row, column]:.12g}. Delete the wrong row."
        )
    repeats = frame.index[frame.index.duplicated()]
    warnings.warn(
        f"{name}: left out {len(repeats)} duplicate row(s) with the same date and values as "
        f"another, the first on {row_label(repeats[0])}.",
        DataWarning,
        stacklevel=2,
    )
    return low
