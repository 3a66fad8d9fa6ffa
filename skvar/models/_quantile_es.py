"""ES for models that forecast only a quantile."""

import numpy as np

from skvar.core._typing import Floats
from skvar.measures._distributions import normal_tail

# The log-likelihood by which a constant gap must win: returns nearly always call for the multiple.
_EVIDENCE = 3.0


def fit_quantile_es(
    y: Floats, fitted: Floats, quantile: float, weights: Floats | None = None
) -> Floats:
    """Fit the gap from a quantile to its tail mean, as a second step after the quantile.

    The gap is E[(q - y)₊] / quantile. It is taken as a multiple of the quantile's distance below
    the mean of `y`, which is exact when volatility moves the quantile. If the exceptions plainly
    favour a constant gap, which is exact when the mean moves it, that is used instead. A fit
    that bends to every bad day leaves no exception to learn from, and gets the normal's gap.

    Returns the centre, the least distance, the multiple and the constant, for `quantile_tail_mean`.
    """
    weights = np.ones(len(y)) if weights is None else weights
    total = weights.sum()
    residual = fitted - y
    centre = weights @ y / total
    floor = 0.25 * (weights @ np.abs(residual)) / total
    # Rows that a fit passes through are no exceptions, whatever the rounding.
    beyond = np.flatnonzero((residual > 1e-9 * floor) & (weights > 0))
    if len(beyond) == 0:
        bends = floor > 0 and np.ptp(fitted) > 1e-6 * floor
        usual = weights @ np.maximum(centre - fitted, floor) / total
        multiple = _normal_gap(quantile) * 4 * floor / usual if bends else 0.0
        return np.array([centre, floor, multiple, 0.0])
    excess, mass = residual[beyond], weights[beyond]
    distance = np.maximum(centre - fitted[beyond], floor)
    multiple = mass @ (excess / distance) / (quantile * total)
    constant = mass @ excess / (quantile * total)
    # The two are compared as means of exponential excesses.
    if mass @ np.log(multiple * distance / constant) > _EVIDENCE:
        return np.array([centre, floor, 0.0, constant])
    return np.array([centre, floor, multiple, 0.0])


def _normal_gap(quantile: float) -> float:
    """The gap of a normal, over its mean absolute distance from the quantile."""
    bound, mean = normal_tail(quantile)
    return (bound - mean) / (2 * quantile * (bound - mean) - bound)


def quantile_tail_mean(shortfall: Floats, predicted: Floats) -> Floats:
    """The mean of `y` below each predicted quantile, from the result of `fit_quantile_es`."""
    centre, floor, multiple, constant = shortfall
    return predicted - multiple * np.maximum(centre - predicted, floor) - constant
