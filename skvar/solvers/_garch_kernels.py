"""The GJR-GARCH(1,1) recursion, its scores and its paths."""

import numpy as np

from skvar.core._jit import kernel, vector_kernel
from skvar.core._typing import Floats


@kernel
def variances(
    shocks: Floats, omega: float, up: float, down: float, beta: float, first: float
) -> Floats:
    """The variance of each shock, then that of the next one."""
    out = np.empty(len(shocks) + 1)
    out[0] = variance = first
    for t, shock in enumerate(shocks):
        variance = omega + (down if shock < 0 else up) * shock * shock + beta * variance
        out[t + 1] = variance
    return out


@kernel
def variance_slopes(returns: Floats, params: Floats, variance: Floats, slopes: Floats) -> None:
    """Fill in each variance and its derivatives in (mu, omega, up, down, beta).

    The variance and the squared shock before the sample are the mean squared shock. `returns`
    have mean 0 and variance 1.
    """
    mu, omega, up, down, beta = params[0], params[1], params[2], params[3], params[4]
    before, persistence = 1 + mu * mu, (up + down) / 2 + beta
    now = omega + persistence * before
    d_mu, d_omega, d_up, d_down, d_beta = 2 * mu * persistence, 1.0, before / 2, before / 2, before
    for t in range(len(returns)):
        variance[t] = now
        slopes[0, t], slopes[1, t], slopes[2, t] = d_mu, d_omega, d_up
        slopes[3, t], slopes[4, t] = d_down, d_beta
        rise, fall = max(returns[t] - mu, 0.0), min(returns[t] - mu, 0.0)
        d_mu = beta * d_mu - 2 * (up * rise + down * fall)
        d_omega = beta * d_omega + 1
        d_up = beta * d_up + rise * rise
        d_down = beta * d_down + fall * fall
        d_beta = beta * d_beta + now
        now = beta * now + (omega + up * rise * rise + down * fall * fall)


@vector_kernel
def skewt_terms(
    returns: Floats, mu: float, variance: Floats, shape: Floats, terms: Floats, scores: Floats
) -> None:
    """Fill in u² / (dof - 2) and the log-density's derivatives in the variance and the shock.

    `scores` gets the parts of its derivatives in dof and skew that need no logarithm.
    """
    dof, skew, a, b = shape[0], shape[1], shape[2], shape[3]
    a_dof, b_dof, a_skew, b_skew = shape[4], shape[5], shape[6], shape[7]
    left, right, inverse = 1 / (1 - skew), 1 / (1 + skew), 1 / (dof - 2)
    for t in range(len(returns)):
        precision = 1 / np.sqrt(variance[t])
        z = (returns[t] - mu) * precision
        centred = b * z + a
        squeeze = left if centred < 0 else right
        u = centred * squeeze
        pull = (dof + 1) * u / (dof - 2 + u * u)
        slope = -pull * squeeze * b
        terms[0, t] = u * u * inverse
        terms[1, t] = -0.5 * (1 + z * slope) * precision * precision
        terms[2, t] = slope * precision
        scores[0, t] = pull * (0.5 * u * inverse - squeeze * (b_dof * z + a_dof))
        scores[1, t] = pull * squeeze * (abs(u) - b_skew * z - a_skew)


@vector_kernel
def advance(
    z: Floats, omega: float, up: float, down: float, beta: float, variance: Floats, total: Floats
) -> None:
    """Move simulated paths on by one period: a line of `variance` and `total` for each start."""
    for start in range(len(variance)):
        for path in range(len(z)):
            now = variance[start, path]
            total[start, path] += np.sqrt(now) * z[path]
            growth = beta + (down if z[path] < 0 else up) * z[path] * z[path]
            variance[start, path] = omega + growth * now
