"""Fit the coefficients of PooledVaR on the panel: python -m experiments.training.pooled_fit."""

from collections.abc import Iterable

import numpy as np
from scipy import optimize

from experiments.support import panel
from skvar.measures._distributions import student_tail
from skvar.solvers._pooled import pooled_scale, terms
from skvar.solvers._quantile import solve_quantile

DAYS, WARM_UP, LEVEL = 5000, 1000, 0.02
SHAPE_LEVELS = (0.0025, 0.005, 0.01, 0.025, 0.05)


def fit_pooled(series: Iterable[np.ndarray]) -> tuple[np.ndarray, float, float]:
    """The weights of the terms, then the degrees of freedom and spread of the shocks."""
    series = [np.array(returns[-DAYS:]) for returns in series]
    features, targets = [], []
    for returns in series:
        lines, size = (part[..., WARM_UP - 1 : -1] for part in terms(returns))
        # Each market counts alike. Within one, the root is halfway between the loss being
        # measured, which crises dominate, and the efficient weighting.
        weight = 1 / np.sqrt(size) / np.sqrt(size).mean()
        features.append(lines * weight)
        targets.append(returns[WARM_UP:] * weight)
    weights = -solve_quantile(np.hstack(features), np.concatenate(targets), LEVEL)

    shocks = [r[WARM_UP:] / pooled_scale(r, weights)[WARM_UP - 1 : -1] for r in series]
    seen = np.quantile(np.concatenate(shocks), SHAPE_LEVELS)

    def misfit(shape: np.ndarray) -> np.ndarray:
        return np.log([shape[1] * student_tail(q, shape[0])[0] for q in SHAPE_LEVELS] / seen)

    dof, spread = optimize.least_squares(misfit, [5, 0.5], bounds=([2.1, 0.01], [50, 5])).x
    return weights, dof, spread


if __name__ == "__main__":
    weights, dof, spread = fit_pooled(returns.to_numpy() for returns in panel().values())
    print(f"WEIGHTS = np.array([{', '.join(f'{weight:.3g}' for weight in weights)}])")
    print(f"SHOCK_DOF, SHOCK_SPREAD = {dof:.3g}, {spread:.3g}")
