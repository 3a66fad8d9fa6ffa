"""Recursions of the form level = memory * level + drive, and the search over `memory`.

Once `memory` is fixed, the level is linear in the other coefficients. That turns a rugged
problem in several dimensions into a scan of one.
"""

import math
from collections.abc import Callable

import numpy as np

from skvar.core._jit import kernel
from skvar.core._typing import Floats

# A recursion starts from the tail of this many rows, as in Engle and Manganelli (2004).
START_ROWS = 300
# Evenly spaced in the logarithm of 1 - memory, from no memory to 1,000 rows.
_MEMORIES = np.linspace(0, math.log(1000), 24)
_GOLDEN = (3 - math.sqrt(5)) / 2


def drivers(returns: Floats, specification: str) -> Floats:
    """What pushes the level on each row, one driver a line, the constant first."""
    if specification == "asymmetric_slope":
        news = [np.maximum(returns, 0), np.maximum(-returns, 0)]
    else:
        news = [returns**2 if specification == "indirect_garch" else np.abs(returns)]
    return np.array([np.ones(len(returns)), *news])


@kernel
def accumulate(drive: Floats, memory: float, start: float) -> tuple[Floats, Floats]:
    """Each line's decayed running sum, and what remains of `start`, after each row."""
    sums, remains = np.empty(drive.shape), np.empty(drive.shape[1])
    totals = np.zeros(len(drive))
    # Each sum waits on its last value, so they are quicker side by side than one after another.
    for t in range(len(remains)):
        for j in range(len(drive)):
            sums[j, t] = totals[j] = memory * totals[j] + drive[j, t]
        remains[t] = start = memory * start if abs(start) > 1e-100 else 0.0  # subnormals are slow
    return sums, remains


def levels(drive: Floats, memory: float, coef: Floats, start: float) -> Floats:
    """The recursion itself."""
    sums, remains = accumulate(drive, memory, start)
    return coef @ sums + remains


def best_memory(loss: Callable[[float], float]) -> float:
    """The memory in [0, 0.999] with the lowest loss."""
    return -math.expm1(-scan(lambda depth: loss(-math.expm1(-depth)), _MEMORIES))


def scan(loss: Callable[[float], float], grid: Floats, steps: int = 12, most: int = 4) -> float:
    """Search a grid, then the `most` best of its local minima by golden sections."""

    # Losses are rounded so that the last bits of the data cannot decide a tie.
    def rounded(point: float) -> float:
        return float(f"{loss(point):.11e}")

    values = np.array([rounded(point) for point in grid.tolist()])
    padded = np.concatenate([[np.inf], values, [np.inf]])
    minima = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    found = []
    for k in minima[np.argsort(values[minima], kind="stable")[:most]]:
        low, best, high = grid[np.clip([k - 1, k, k + 1], 0, len(grid) - 1)].tolist()
        value = values[k]
        for _ in range(steps):
            trial = best + _GOLDEN * ((high if high - best > 1.001 * (best - low) else low) - best)
            trial_value = rounded(trial)
            if trial_value < value:
                best, trial, value = trial, best, trial_value
            low, high = (trial, high) if trial < best else (low, trial)
        found.append((value, best))
    return min(found)[1]
