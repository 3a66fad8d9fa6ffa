"""Delta-normal and delta-gamma risk, split by underlying.

With normal returns r of covariance C, the P&L is decay + Σ (delta r + gamma r² / 2), where delta is
scaled by spot and gamma by spot². Each function returns Euler contributions: a row for each
underlying, and columns VaR and ES, whose sums are the risk of the book.
"""

import numpy as np

from skvar.core._typing import Floats
from skvar.measures._cornish_fisher import cornish_fisher_tail
from skvar.measures._distributions import normal_tail

_SKEW_STEP = 1e-4


def delta_normal(delta: Floats, covariance: Floats, quantile: float) -> Floats:
    """Delta-normal: the linear term alone."""
    variances = delta * (covariance @ delta)
    if variances.sum() <= 0:
        return np.zeros((len(delta), 2))
    return -np.outer(variances / np.sqrt(variances.sum()), normal_tail(quantile))


def delta_gamma(
    delta: Floats, gamma: Floats, decay: Floats, covariance: Floats, quantile: float
) -> Floats:
    """Cornish-Fisher on the first three cumulants, each written as a sum over underlyings."""
    c_delta, gamma_c = covariance @ delta, gamma[:, None] * covariance
    means = decay + np.diag(gamma_c) / 2
    variances = delta * c_delta + np.diag(gamma_c @ gamma_c) / 2
    thirds = 2 * delta * (covariance @ (gamma * c_delta)) + gamma * c_delta**2
    thirds += np.diag(gamma_c @ gamma_c @ gamma_c)
    if variances.sum() <= 0:
        return -np.outer(means, np.ones(2))
    sigma = np.sqrt(variances.sum())
    skew = thirds.sum() / sigma**3
    lower, tail, upper = np.column_stack(
        cornish_fisher_tail(quantile, skew + _SKEW_STEP * np.array([-1, 0, 1]))
    )
    # How the skewness moves as each underlying's positions grow; these sum to zero.
    skews = 3 * (thirds / sigma**3 - skew * variances / sigma**2)
    slope = (upper - lower) / (2 * _SKEW_STEP)
    return -(means[:, None] + np.outer(variances / sigma, tail) + np.outer(sigma * skews, slope))
