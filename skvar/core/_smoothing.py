"""Averages of the past that features and models share."""

import math

import numpy as np

from skvar.core._jit import kernel
from skvar.core._typing import Floats


@kernel
def ewma(values: Floats, decay: float) -> Floats:
    """The mean of the values so far, each weighted by decay ** age."""
    means = np.empty(len(values))
    total, weight = 0.0, 0.0
    for row in range(len(values)):
        total = decay * total + values[row]
        weight = decay * weight + 1.0
        means[row] = total / weight
    return means


def memory_of(decay: float) -> int:
    """The number of rows that hold 95% of the weight."""
    return math.ceil(3 / (1 - decay))


def root_mean_square(values: Floats) -> float:
    """The size of a series, for solvers that work at unit scale; 1 if it is all zeros."""
    return math.sqrt(values @ values / len(values)) or 1.0
