"""ES from an expectile, by Taylor's (2008) relation.

An expectile e at level τ, with a share q of the outcomes below it and mean μ, has the tail mean
e - (μ - e) τ / ((1 - 2τ) q).
"""

import numpy as np

from skvar.core._typing import Floats


def fit_expectile_es(
    residual: Floats, distance: Floats, share: float, weights: Floats | None = None
) -> Floats:
    """Fit the gap from e to the tail mean as a multiple of μ - e; return it and a floor.

    `residual` is y - e, `distance` is μ - e, and `share` is q.

    The first-order condition of the fit makes τ / (1 - 2τ) the mean of (e - y)₊ over the mean of
    μ - e. That form stays finite at τ = 1/2. The floor under μ - e keeps ES beyond VaR where a
    fitted expectile comes close to the mean, or crosses it.
    """
    floor = 0.25 * float(np.average(np.abs(residual), weights=weights))
    if floor == 0 or share == 0:
        return np.zeros(2)
    excess = np.average(np.maximum(-residual, 0), weights=weights) / share
    return np.array([excess / np.average(np.maximum(distance, floor), weights=weights), floor])


def expectile_tail_mean(shortfall: Floats, expectile: Floats, mean: Floats | float) -> Floats:
    """The mean of the outcomes below each expectile, from the result of `fit_expectile_es`."""
    multiple, floor = shortfall
    return expectile - multiple * np.maximum(mean - expectile, floor)
