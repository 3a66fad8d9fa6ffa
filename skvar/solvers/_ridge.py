"""Quantile regression with a ridge or elastic-net penalty, by a primal-dual interior point."""

import numpy as np

from skvar.core._typing import Floats

_GAP = 1e-12


def solve_elastic_net(
    features: Floats, y: Floats, quantile: float, weights: Floats, lasso: Floats, ridge: Floats
) -> Floats:
    """The b that minimises Σ weights ρ(y - b @ features) + Σ lasso |b| + Σ ridge b² / 2.

    Features, one a line, and `y` should be near unit scale. The lasso is written as extra rows.
    Each row has a multiplier between -w (1 - level) and w level, `up` and `down` away from those
    ends, and a residual `over` - `under`; Mehrotra's steps drive up·over and down·under to zero.
    """
    held = np.flatnonzero(lasso)
    features = np.hstack([features, np.eye(len(features))[:, held]])
    level = np.append(np.full(len(y), quantile), np.full(len(held), 0.5))
    weights, y = np.append(weights, 2 * lasso[held]), np.append(y, np.zeros(len(held)))

    coef = np.zeros(len(features))
    up, down = weights * level, weights * (1 - level)
    over, under = np.maximum(y, 0) + 1, np.maximum(-y, 0) + 1
    tolerance = _GAP * (up @ over + down @ under)
    for _ in range(200):
        gap = up @ over + down @ under
        if gap <= tolerance:
            break
        stiffness = 1 / (over / up + under / down)
        system = (features * stiffness) @ features.T + np.diag(ridge)
        system += 1e-14 * np.diag(np.diag(system))  # a tiny ridge is lost beside stiff rows
        imbalance = features @ (weights * level - up) - ridge * coef
        residual = y - coef @ features
        aim_over, aim_under = np.zeros(len(y)), np.zeros(len(y))
        for predictor in (True, False):
            push = residual - aim_over + aim_under
            d_coef = np.linalg.solve(system, imbalance + features @ (stiffness * push))
            d_down = stiffness * (push - d_coef @ features)
            d_over = aim_over - over + over * d_down / up
            d_under = aim_under - under - under * d_down / down
            shrink = max(
                (d_down / up).max(), -(d_down / down).min(), -(d_over / over).min(),
                -(d_under / under).min(),
            )  # fmt: skip
            step = 1 / max(1.0, shrink / 0.995)
            if predictor:
                reached = (up - step * d_down) @ (over + step * d_over)
                reached += (down + step * d_down) @ (under + step * d_under)
                centre = (reached / gap) ** 3 * gap * weights / (2 * weights.sum())
                aim_over = (centre + step * d_down * d_over) / up
                aim_under = (centre - step * d_down * d_under) / down
        coef += step * d_coef
        up, down = up - step * d_down, down + step * d_down
        over, under = over + step * d_over, under + step * d_under
    else:
        raise ValueError("The penalised quantile regression did not converge.")

    # A lasso row whose multiplier stays inside its range holds its coefficient at zero.
    inside = (np.minimum(up, down) / weights)[len(y) - len(held) :]
    coef[held[inside > np.abs(coef[held])]] = 0.0
    return coef
