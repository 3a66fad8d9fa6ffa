"""VaR and ES as the minimiser and the minimum of one convex function."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from skvar.core._checks import check_number, check_sample, check_tail
from skvar.core._typing import Floats
from skvar.measures._sample import risk_pair, sample_tail


def rockafellar_uryasev(
    x: Any, quantile: float = 0.01, *, kernel: bool = False, bandwidth: float | None = None
) -> pd.Series:
    """VaR and ES together, by minimising v + E[(-x - v)₊] / quantile over v.

    The minimiser is the VaR and the minimum is the ES (Rockafellar and Uryasev, 2000).

    Parameters
    ----------
    x : array-like
        Returns or profits.
    quantile : float, default=0.01
        The tail probability.
    kernel : bool, default=False
        Take the expectation under a Gaussian kernel density of the sample. On the sample itself the
        function is piecewise linear; where its bottom is flat the largest minimiser is taken, so
        the result equals `value_at_risk` and `expected_shortfall`.
    bandwidth : float, optional
        The kernel's standard deviation, in the units of `x`. By default Silverman's (4 / 3n)^(1/5)
        times the standard deviation of the sample.

    Returns
    -------
    Series
        `VaR` and `ES`, losses positive.

    References
    ----------
    .. [1] Rockafellar, R. T. and Uryasev, S. (2000). Optimization of conditional value-at-risk.
           Journal of Risk, 2(3), 21-41.

    Examples
    --------
    >>> var, es = rockafellar_uryasev([-4, -3, -2, -1, 0], 0.25)
    >>> var, es
    (3.0, 3.8)
    """
    sample, level = check_sample(x), check_tail(quantile)
    if not isinstance(kernel, bool | np.bool_):
        raise ValueError(f"kernel must be True or False; got {kernel!r}.")
    if bandwidth is not None and not kernel:
        raise ValueError("bandwidth belongs to the kernel density: pass kernel=True with it.")
    if bandwidth is not None:
        bound, mean = _smoothed_tail(sample, level, check_number(bandwidth, "bandwidth", above=0))
    elif kernel and np.ptp(sample) > 0:
        bound, mean = _smoothed_tail(sample, level, silverman(sample))
    else:
        bound, mean = sample_tail(sample, level)
    return risk_pair(-bound, -mean)


def silverman(x: Floats) -> float:
    """Silverman's bandwidth for a Gaussian kernel."""
    return (4 / (3 * len(x))) ** 0.2 * float(x.std(ddof=1))


def _smoothed_tail(x: Floats, quantile: float, bandwidth: float) -> tuple[float, float]:
    """The slope of the objective is zero where the smoothed distribution reaches `quantile`."""
    origin = sample_tail(x, quantile)[0]
    points = (x - origin) / bandwidth
    # A kernel holds no mass 40 bandwidths out, which brackets the root.
    root = optimize.brentq(
        lambda bound: special.ndtr(bound - points).mean() - quantile,
        -40.0,
        points.max() + 40.0,
        xtol=1e-13,
        maxiter=1000,
    )
    gap = root - points
    excess = np.mean(gap * special.ndtr(gap) + np.exp(-(gap**2) / 2) / math.sqrt(2 * math.pi))
    return origin + bandwidth * root, origin + bandwidth * (root - float(excess) / quantile)
