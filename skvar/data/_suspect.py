"""Warnings about data that can be read, but not trusted. Nothing here changes a value."""

import warnings
from collections.abc import Container

import numpy as np
import pandas as pd

from skvar.core._checks import row_label
from skvar.core._exceptions import DataWarning
from skvar.core._typing import Floats

STALE_ROWS = 10
GAP_DAYS = 14
_SHOWN = 3

_Finding = tuple[int, int, str]  # first and last row, and what happened there


def warn_of_suspects(frame: pd.DataFrame, *, prices: Container[str]) -> None:
    """Warn once of each kind of fault, naming the first assets and dates."""
    found: dict[str, list[tuple[str, int, int, str]]] = {}
    days = np.zeros(len(frame))
    if isinstance(frame.index, pd.DatetimeIndex):
        days = ((frame.index - frame.index[0]) / pd.Timedelta(days=1)).to_numpy()
    all_rows, all_gaps = np.arange(len(frame)), _gaps(days)
    for name, values in zip(frame.columns, frame.to_numpy().T, strict=True):
        rows, gaps = all_rows, all_gaps
        if (absent := np.isnan(values)).any():
            rows = all_rows[~absent]
            values, gaps = values[rows], _gaps(days[rows])
        findings = {
            "Stale values": _stale_runs(values),
            "Long gap": gaps,
            "Possible split": _jumps(values) if name in prices else [],
            "Possible mark for a missing value": [] if name in prices else _placeholders(values),
        }
        for fault, places in findings.items():
            for first, last, text in places:
                found.setdefault(fault, []).append((name, rows[first], rows[last], text))
    for fault, cases in found.items():
        shown = "; ".join(
            f"{name!r} " + text.format(row_label(frame.index[first]), row_label(frame.index[last]))
            for name, first, last, text in cases[:_SHOWN]
        )
        more = f"; and {len(cases) - _SHOWN:,} more" if len(cases) > _SHOWN else ""
        warnings.warn(f"{fault}: {shown}{more}. Used as it is.", DataWarning, stacklevel=3)


def _stale_runs(values: Floats) -> list[_Finding]:
    same = values[1:] == values[:-1]
    if b"\1" * (STALE_ROWS - 1) not in same.tobytes():
        return []
    runs = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2)
    return [
        (first, last, f"stays at {values[first]:g} for {last - first + 1} rows, from {{}} to {{}}")
        for first, last in runs[runs[:, 1] - runs[:, 0] >= STALE_ROWS - 1]
    ]


def _gaps(days: Floats) -> list[_Finding]:
    steps = np.diff(days)
    if steps.max(initial=0) <= GAP_DAYS:
        return []
    usual = np.quantile(steps, 0.5, method="lower")
    return [
        (row, row + 1, f"has no value for {steps[row]:.0f} days, between {{}} and {{}}")
        for row in np.flatnonzero(steps > max(GAP_DAYS, 2.5 * usual)).tolist()
    ]


def _placeholders(values: Floats) -> list[_Finding]:
    """Numbers such as -99.99, which research libraries write for no value."""
    marked = np.isin(values, (-99.99, -999, -9999))
    if marked.all() or (marked.any() and abs(values[~marked]).max() > 99):
        return []
    return [(row, row, f"is {values[row]:g} on {{}}") for row in np.flatnonzero(marked).tolist()]


def _jumps(prices: Floats) -> list[_Finding]:
    """Moves by a factor near 3/2, or of 1.8 and more, that are far beyond the usual ones."""
    if len(prices) < 3 or prices.min() <= 0:
        return []
    ratios = prices[1:] / prices[:-1]
    if ratios.min() > 0.7 and ratios.max() < 1.4:
        return []
    moves = abs(np.log(ratios))
    like_split = (moves > np.log(1.8)) | (abs(moves - np.log(1.5)) < 0.03)
    unusual = moves > 8 * np.quantile(moves, 0.5, method="lower")
    return [
        (row, row + 1, f"jumps from {prices[row]:g} to {prices[row + 1]:g} on {{1}}")
        for row in np.flatnonzero(like_split & unusual).tolist()
    ]
