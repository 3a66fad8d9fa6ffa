"""Dynamic conditional correlation (Engle, 2002), fitted by composite likelihood.

The likelihood is summed over pairs of assets (Pakel, Shephard, Sheppard and Engle, 2021). It
inverts no matrix, and its cost grows linearly with the number of assets.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from skvar.core._jit import as_kernel_array, kernel
from skvar.core._typing import Floats, Ints
from skvar.solvers._garch import fit_garch, garch_variances

# All pairs are used up to this many. Beyond it, each asset is paired with its next few neighbours.
_PAIRS = 200
# Starting values of (a, a + b). The search goes on from the best.
_STARTS = ((0.005, 0.995), (0.02, 0.98), (0.05, 0.95), (0.05, 0.7))
_BOUNDS = ((0.0, 0.3), (0.3, 0.9995))


class DccFit(NamedTuple):
    """The covariance of the period after the last, and the parameters of the correlations."""

    covariance: Floats
    a: float
    b: float


def fit_dcc(returns: Floats) -> DccFit:
    """Fit a GARCH(1,1) to each column, none of them constant, and then their correlations."""
    shocks, volatility = np.empty(returns.shape[::-1]), np.empty(returns.shape[1])
    for asset, column in enumerate(map(as_kernel_array, returns.T)):
        fit = fit_garch(column, False, "normal")
        deviations = np.sqrt(garch_variances(column, fit.params, fit.first_variance))
        shocks[asset] = (column - fit.params["mu"]) / deviations[:-1]
        volatility[asset] = deviations[-1]
    shocks /= np.sqrt(np.mean(shocks**2, axis=1, keepdims=True))
    target = shocks @ shocks.T / len(returns)
    a, b = _fit_dynamics(shocks, target)

    weights = a * b ** np.arange(len(returns) - 1.0, -1, -1)
    recent = weights > 1e-20
    quasi = (shocks[:, recent] * weights[recent]) @ shocks[:, recent].T
    quasi += (1 - weights.sum()) * target
    scale = volatility / np.sqrt(np.diag(quasi))
    return DccFit((quasi + quasi.T) / 2 * np.outer(scale, scale), a, b)


def _fit_dynamics(shocks: Floats, target: Floats) -> tuple[float, float]:
    first, second = np.triu_indices(len(target), 1)
    reach = len(target) if len(first) <= _PAIRS else math.ceil(_PAIRS / len(target))
    # Two copies of one asset have no likelihood.
    chosen = (second - first <= reach) & (np.abs(target[first, second]) < 0.9999)
    first, second = first[chosen], second[chosen]
    if not len(first):
        return 0.0, 0.0
    long_run = target[first, second]

    def loss(point: Floats) -> float:
        a, persistence = point
        return pair_loss(shocks, first, second, long_run, a, persistence - a) / len(first)

    start = min(map(np.array, _STARTS), key=loss)
    options = {"xatol": 1e-4, "fatol": 1e-3}
    found = optimize.minimize(loss, start, method="Nelder-Mead", bounds=_BOUNDS, options=options)
    a, persistence = found.x.tolist()
    return a, persistence - a


@kernel
def pair_loss(
    shocks: Floats, first: Ints, second: Ints, long_run: Floats, a: float, b: float
) -> float:
    """Minus twice the normal log-likelihood of the pairs' correlations, less a constant."""
    total, rest = 0.0, 1 - a - b
    for pair in range(len(first)):
        xx, yy, xy, product = 1.0, 1.0, long_run[pair], 1.0
        for t in range(shocks.shape[1]):
            x, y = shocks[first[pair], t], shocks[second[pair], t]
            correlation = xy / math.sqrt(xx * yy)
            determinant = 1 - correlation * correlation
            total += (x * x + y * y - 2 * correlation * x * y) / determinant
            # One logarithm for many rows is several times quicker than one for each.
            product *= determinant
            if product < 1e-200:
                total, product = total + math.log(product), 1.0
            xx = rest + a * x * x + b * xx
            yy = rest + a * y * y + b * yy
            xy = rest * long_run[pair] + a * x * y + b * xy
        total += math.log(product)
    return total
