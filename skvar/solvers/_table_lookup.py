"""Reading values off a table, between its evenly spaced rows."""

import numpy as np

from skvar.core._jit import vector_kernel
from skvar.core._typing import Floats, Ints


@vector_kernel
def _neighbours(place: float, rows: int) -> tuple[int, tuple[float, ...]]:
    """The first of the six rows around a place, and their weights in Lagrange's formula."""
    first = min(max(int(place) - 2, 0), rows - 6)
    t = place - first
    a, b, c = t * (t - 1), (t - 2) * (t - 3), (t - 4) * (t - 5)
    bc, ac, ab = b * c * (1 / 120), a * c * (1 / 12), a * b * (1 / 120)
    return first, (
        bc * (1 - t),
        bc * 5 * t,
        ac * (3 - t),
        ac * (t - 2),
        ab * 5 * (5 - t),
        ab * (t - 4),
    )


@vector_kernel
def rows_at(table: Floats, places: Floats) -> Floats:
    """The rows of a table at `places`, which need not be whole numbers."""
    result = np.empty((len(places), table.shape[1]))
    for i in range(len(places)):
        first, weights = _neighbours(places[i], len(table))
        for column in range(table.shape[1]):
            value = 0.0
            for step in range(6):
                value += weights[step] * table[np.uint64(first + step), column]
            result[i, column] = value
    return result


@vector_kernel
def look_up(tables: Floats, which: Ints, places: Floats, mixes: Floats) -> Floats:
    """For each i, row `places[i]` of table `which[i]`, with its columns weighted by `mixes[i]`."""
    result = np.empty(len(places))
    for i in range(len(places)):
        first, weights = _neighbours(places[i], tables.shape[1])
        table, total = np.uint64(which[i]), 0.0
        for column in range(tables.shape[2]):
            value = 0.0
            for step in range(6):
                value += weights[step] * tables[table, np.uint64(first + step), column]
            total += mixes[i, column] * value
        result[i] = total
    return result
