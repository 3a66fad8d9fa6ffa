"""Asymmetric least squares, and the search for the expectile level that matches a quantile."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from skvar.core._typing import Floats, Ints

# The matching level is searched within this many units of log-odds of the quantile.
_REACH = 9


def asymmetric_squares(residual: Floats, level: float) -> Floats:
    """|level - 1{residual < 0}| residual²."""
    return np.where(residual < 0, 1 - level, level) * residual * residual


def fit_expectile(
    design: Floats, y: Floats, level: float, start: Floats, penalty: Floats | float = 0.0
) -> tuple[Floats, float]:
    """Minimise the summed asymmetric squares plus Σ penalty coef²; returns coef and that minimum.

    The loss is quadratic while no residual changes sign, so Newton's method ends exactly.
    """
    small = min(level, 1 - level)
    # All rows have the small weight; only the few on the heavy side need summing at each step.
    gram = small * (design.T @ design) + penalty * np.eye(design.shape[1])
    moment = small * (design.T @ y)

    def evaluate(coef: Floats) -> tuple[float, Ints]:
        residual = y - design @ coef
        heavy = np.flatnonzero(residual < 0 if level <= 0.5 else residual > 0)
        loss = small * (residual @ residual) + (1 - 2 * small) * (residual[heavy] @ residual[heavy])
        return float(loss + (penalty * coef) @ coef), heavy

    coef = start
    loss, heavy = evaluate(coef)
    for _ in range(200):
        rows = design[heavy]
        extra = (1 - 2 * small) * rows.T
        hessian, right = gram + extra @ rows, moment + extra @ y[heavy]
        target = np.linalg.lstsq(hessian, right, rcond=1e-14)[0].astype(np.float64, copy=False)
        new_loss, new_heavy = evaluate(target)
        # A residual of zero may change sides for ever, with no change in the loss.
        if np.array_equal(new_heavy, heavy) or abs(new_loss - loss) <= 1e-14 * loss:
            return target, new_loss
        # Full steps can cycle.
        for _ in range(40):
            if new_loss < loss:
                break
            target = (coef + target) / 2
            new_loss, new_heavy = evaluate(target)
        else:
            break
        coef, loss, heavy = target, new_loss, new_heavy
    return coef, loss


def matching_level(margin: Callable[[float], float], quantile: float) -> float:
    """The expectile level at which `margin`, the residuals' quantile, falls through zero.

    That quantile moves continuously with the level, unlike the count of exceptions. Where no
    level matches, as with more coefficients than exceptions, the furthest one tried is returned.
    """

    def at(odds: float) -> float:
        return margin(float(special.expit(odds)))

    near = float(special.logit(quantile))
    first = at(near)
    if abs(first) < 1e-12:
        return quantile
    step = np.sign(first)
    for _ in range(_REACH):
        if at(near + step) * step <= 0:
            return float(special.expit(optimize.brentq(at, near, near + step, xtol=1e-12)))
        near += step
    return float(special.expit(near))
