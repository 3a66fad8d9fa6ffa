"""A quasi-Newton method for a few bounded parameters, which can resume from a known curvature.

SciPy's L-BFGS-B starts from the identity each time, and takes several times as many steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skvar.core._typing import Floats


class Minimum(NamedTuple):
    """Where a search ended."""

    point: Floats
    value: float
    curvature: Floats
    converged: bool


def minimise_in_box(
    function: Callable[[Floats], tuple[float, Floats]],
    estimate_curvature: Callable[[Floats], Floats],
    start: Floats,
    bounds: Floats,
    curvature: Floats | None = None,
) -> Minimum:
    """Minimise a negative log-likelihood that comes with its gradient, by projected BFGS."""
    lower, upper = bounds
    point = start
    value, gradient = function(point)
    hessian = estimate_curvature(point) if curvature is None else curvature
    fresh = curvature is None
    for _ in range(300):
        step = _bounded_step(hessian, gradient, lower - point, upper - point)
        promised = -gradient @ step
        if promised < 1e-14:
            return Minimum(point, value, hessian, True)
        for length in 0.3 ** np.arange(14):
            trial = np.minimum(np.maximum(point + length * step, lower), upper)
            trial_value, trial_gradient = function(trial)
            # The allowance is the rounding of the sum, near which only the gradient guides.
            if trial_value <= value - 1e-4 * length * promised + 1e-10:
                break
        else:
            if fresh:
                break
            hessian, fresh = estimate_curvature(point), True
            continue
        hessian, fresh = _updated(hessian, trial - point, trial_gradient - gradient), False
        point, value, gradient = trial, trial_value, trial_gradient
    return Minimum(point, value, hessian, bool(promised < 1e-4))


def _bounded_step(hessian: Floats, gradient: Floats, low: Floats, high: Floats) -> Floats:
    """Go down the quadratic model, holding each parameter at the bound that it meets."""
    step = np.zeros(len(gradient))
    free = ~(((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0)))
    damped = hessian + np.diag(1e-10 * np.abs(hessian.diagonal()) + 1e-12)
    while free.any():
        move = np.zeros(len(step))
        move[free] = np.linalg.solve(damped[free][:, free], -(gradient + damped @ step)[free])
        room = (np.where(move > 0, high, low) - step)[move != 0] / move[move != 0]
        if not room.min(initial=1) < 1:
            return step + move
        first = np.flatnonzero(move)[room.argmin()]
        step += room.min() * move
        free[first] = False
    return step


def _updated(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = hessian @ step
    modelled, seen = step @ expected, step @ change
    if not modelled > 0:
        return hessian
    if seen < 0.2 * modelled:
        mix = 0.8 * modelled / (modelled - seen)
        change, seen = mix * change + (1 - mix) * expected, 0.2 * modelled
    return hessian + change[:, None] * (change / seen) - expected[:, None] * (expected / modelled)
