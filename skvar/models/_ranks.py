"""Features as ranks, which is all that a tree sees of them.

The tree libraries round to single precision and compare with fixed tolerances, so their splits
would depend on the units. Ranks do not.
"""

from numbers import Real

import numpy as np

from skvar.core._sklearn import Interval
from skvar.core._typing import Floats

SHARE = Interval(Real, 0, 1, closed="right")
# Just off the middle, so that no value on a grid can fall on a cut and be sorted by its rounding.
_BETWEEN = 0.5000001


def find_cuts(column: Floats, most: int | None = None) -> Floats:
    """Points between the distinct values; at `most` so many, with about equal counts between."""
    ordered = np.sort(column)
    gaps, size = np.diff(ordered), np.abs(ordered)
    # Values that differ by rounding alone are one value.
    places = np.flatnonzero(gaps > 1e-11 * (size[1:] + np.median(size)))
    if most is not None and len(places) > most:
        wanted = np.arange(1, most + 1) * len(column) // (most + 1)
        places = np.unique(places[np.searchsorted(places, wanted).clip(max=len(places) - 1)])
    return ordered[places] + _BETWEEN * gaps[places]


def to_ranks(X: Floats, cuts: list[Floats]) -> np.ndarray:
    """The number of cuts below each value."""
    ranks = [np.searchsorted(points, column) for points, column in zip(cuts, X.T, strict=True)]
    return np.column_stack(ranks).astype(np.float32)


def leaf_size(given: int | None, quantile: float, exceptions: float) -> int:
    """The least rows in a leaf: as given, or enough to expect so many exceptions."""
    return int(given or max(20, round(exceptions / min(quantile, 1 - quantile))))
