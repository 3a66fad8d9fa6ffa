"""VaR and ES of a sample."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import check_sample, check_tail
from skvar.core._typing import Floats

# n * quantile may land just above a whole number (100 * 0.07, or 100 * (1 - 0.99)).
ROUNDING = 1 - 1e-10


def tail_rank(count: int, quantile: float) -> int:
    """ceil(count * quantile), safe against rounding of the product."""
    return max(1, math.ceil(count * quantile * ROUNDING))


def sample_tail(x: Floats, quantile: float, weights: Floats | None = None) -> tuple[float, float]:
    """The quantile of checked values and the exact mean of the tail that it bounds."""
    if weights is None:
        rank = tail_rank(len(x), quantile)
        worst = np.partition(x, rank - 1)[:rank]
        return float(worst[-1]), float(worst[-1] + (worst - worst[-1]).sum() / (len(x) * quantile))
    order = np.argsort(x, kind="stable")
    mass = np.cumsum(weights[order])
    bound = x[order[np.searchsorted(mass, quantile * mass[-1] * ROUNDING)]]
    return float(bound), float(bound + weights @ np.minimum(x - bound, 0) / (quantile * mass[-1]))


def sample_quantiles(ordered: Floats, levels: Floats) -> Floats:
    """The quantiles of sorted values at an array of levels, by the rule of `tail_rank`."""
    return ordered[np.maximum(np.ceil(len(ordered) * levels * ROUNDING).astype(int), 1) - 1]


def value_at_risk(x: Any, quantile: float = 0.01) -> float:
    """Minus the ceil(n * quantile)-th smallest of n returns or profits.

    Parameters
    ----------
    x : array-like
        Returns or profits.
    quantile : float, default=0.01
        The tail probability: 0.01 for 99% VaR.

    Returns
    -------
    float
        The VaR, losses positive, in the units of `x`.

    Examples
    --------
    >>> value_at_risk([-4, -3, -2, -1, 0], 0.25)
    3.0
    """
    return 0.0 - sample_tail(check_sample(x), check_tail(quantile))[0]


def expected_shortfall(x: Any, quantile: float = 0.01) -> float:
    """Minus the mean of the worst `quantile` of a sample, the boundary value counted in part.

    Parameters
    ----------
    x : array-like
        Returns or profits.
    quantile : float, default=0.01
        The tail probability: 0.01 for 99% VaR.

    Returns
    -------
    float
        The ES, losses positive, in the units of `x`.

    References
    ----------
    .. [1] Acerbi, C. and Tasche, D. (2002). On the coherence of expected shortfall. Journal of
           Banking & Finance, 26(7), 1487-1503.

    Examples
    --------
    >>> expected_shortfall([-4, -3, -2, -1, 0], 0.25)
    3.8
    """
    return 0.0 - sample_tail(check_sample(x), check_tail(quantile))[1]


def risk_pair(var: float, es: float) -> pd.Series:
    """A Series of `VaR` and `ES`, which can be read by name or unpacked."""
    # Adding zero avoids -0.0; the maximum absorbs rounding in a flat tail.
    return pd.Series({"VaR": var + 0.0, "ES": max(es, var) + 0.0}, dtype=float)
