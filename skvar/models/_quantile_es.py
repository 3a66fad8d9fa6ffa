"""ES for models that forecast only a quantile."""

import numpy as np

from skvar.core._typing import Floats
from skvar.measures._distributions import normal_tail

# A constant gap must be better by this much log-likelihood: for returns it is seldom right.
_EVIDENCE = 3.0


def fit_quantile_es(
    y: Floats, fitted: Floats, quantile: float, weights: Floats | None = None
) -> Floats:
    """Fit the gap from a quantile to its tail mean, as a second step after the quantile.

    The gap is E[(q - y)₊] / quantile. It is taken as a multiple of the quantile's distance below
    the mean of `y`, which is exact when volatility moves the quantile. A constant gap is exact when
    the mean moves it, and is used if it clearly fits the exceptions better. An overfitted model
    may have no exception to learn from; it gets the gap of a normal distribution.

    Returns the mean, the least distance, the multiple and the constant, for `quantile_tail_mean`.
    """
    weights = np.ones(len(y)) if weights is None else weights
    total = weights.sum()
    residual = fitted - y
    centre = weights @ y / total
    floor = 0.25 * (weights @ np.abs(residual)) / total
    # A row that lies on the fitted quantile is no exception, even if rounding puts it below.
    beyond = np.flatnonzero((residual > 1e-9 * floor) & (weights > 0))
    if len(beyond) == 0:
        varies = floor > 0 and np.ptp(fitted) > 1e-6 * floor
        usual = weights @ np.maximum(centre - fitted, floor) / total
        multiple = _normal_gap(quantile) * 4 * floor / usual if varies else 0.0
        return np.array([centre, floor, multiple, 0.0])
    excess, mass = residual[beyond], weights[beyond]
    distance = np.maximum(centre - fitted[beyond], floor)
    multiple = mass @ (excess / distance) / (quantile * total)
    constant = mass @ excess / (quantile * total)
    # The log-likelihood ratio of the two gaps, if the excesses are exponential.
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
