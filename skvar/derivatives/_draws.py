"""The parts of Monte Carlo scenarios: correlated shocks, lognormal levels, and paths."""

from typing import Any

import numpy as np

from skvar.core._typing import Floats

# A path is drawn in this many pieces. Within a piece its low and its high are independent.
_PIECES = 4


def bridge_extremes(ends: Floats, variance: Floats, random: np.random.Generator) -> Floats:
    """The lowest and the highest point of Brownian bridges from 0 to `ends`, as two rows."""
    low, high, start = np.zeros((3, len(ends)))
    piece = variance / _PIECES
    for left in range(_PIECES, 0, -1):
        step = (ends - start) / left
        if left > 1:
            step += np.sqrt(piece * (left - 1) / left) * random.standard_normal(len(ends))
        down, up = np.sqrt(step**2 + 2 * piece * random.standard_exponential((2, len(ends))))
        low = np.minimum(low, start + (step - down) / 2)
        high = np.maximum(high, start + (step + up) / 2)
        start = start + step
    return np.array([low, high])


def lognormal(start: Floats, volatility: Any, years: float, shocks: Floats) -> Floats:
    width = volatility * np.sqrt(years)
    return start * np.exp(width * shocks - width**2 / 2)


def square_root(correlation: Floats) -> Floats:
    """The symmetric root. Unlike Cholesky's, it exists for perfectly correlated underlyings."""
    variances, mixes = np.linalg.eigh(correlation)
    return mixes * np.sqrt(variances.clip(0)) @ mixes.T
