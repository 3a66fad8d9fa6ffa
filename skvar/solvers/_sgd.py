"""Averaged stochastic gradient descent on the pinball loss."""

import numpy as np

from skvar.core._jit import kernel
from skvar.core._typing import Floats, Ints


@kernel
def descend(
    X: Floats,
    y: Floats,
    weights: Floats,
    order: Ints,
    quantile: float,
    lasso: Floats,
    ridge: Floats,
    iterates: Floats,
    steps: int,
) -> None:
    """Take one step for each row in `order`, after `steps` earlier ones, on unit-scale data.

    `iterates` holds the current coefficients and their average, which favours late steps.
    """
    coef, average = iterates[0], iterates[1]
    # Gradients shrink with the level, so the steps grow to match.
    base = 0.25 / np.sqrt(quantile * (1 - quantile) * len(coef))
    for row in order:
        steps += 1
        rate = base / np.sqrt(steps + 100)
        residual = y[row]
        for j in range(len(coef)):
            residual -= X[row, j] * coef[j]
        pull = rate * weights[row] * (quantile - (residual < 0))
        for j in range(len(coef)):
            moved = coef[j] + pull * X[row, j]
            coef[j] = np.sign(moved) * max(abs(moved) - rate * lasso[j], 0) / (1 + rate * ridge[j])
            average[j] += (coef[j] - average[j]) * 4 / (steps + 3)
