"""Linear quantile regression with weights, lasso penalties and sign constraints."""

import math

import numpy as np
from scipy import optimize, sparse

from skvar.core._typing import Floats
from skvar.solvers._simplex import minimise, whiten

# Above this many rows, a fit to a tenth of them is a start worth its cost.
_LARGE = 20_000


def solve_quantile(
    features: Floats,
    y: Floats,
    quantile: float,
    *,
    weights: Floats | None = None,
    lasso: Floats | None = None,
    negative: bool = False,
    start: Floats | None = None,
) -> Floats:
    """The b that minimises Σ weights ρ(y - b @ features) + Σ lasso |b|, exactly.

    `features` has one feature a line, the constant included; weights are above zero; `negative`
    keeps every coefficient at or below zero. A feature that depends on earlier ones gets 0. Of
    several optima the lowest fit is taken, which for a constant alone is the
    ceil(n * quantile)-th smallest value.
    """
    plain = len(y)
    weights = np.ones(plain) if weights is None else weights
    level = np.full(plain, quantile - 1e-9 * min(quantile, 1 - quantile))
    if lasso is not None or negative:
        features, y, weights, level = _with_penalty_rows(
            features, y, weights, level, lasso, negative
        )
    white, mixing = whiten(np.ascontiguousarray(features))
    if len(white) == 0:
        return np.zeros(len(features))

    spread = math.sqrt(quantile * (1 - quantile) * len(white) * plain)
    if start is not None:
        coef, band = white @ (start @ features) / len(y), 10 * len(white) + 4 * spread
    elif plain > _LARGE:
        every = slice(0, plain, 11)
        coef = solve_quantile(
            white[:, every], y[every].copy(), quantile, weights=weights[every].copy()
        )
        band = 20 * len(white) + 12 * spread
    else:
        coef, band = white @ y / len(y), 20 * len(white) + 6 * spread
    if not minimise(white, y, weights, level, plain, coef, int(band)):
        coef = _linear_programme(white, y, weights, level)
    return coef @ mixing


def _with_penalty_rows(
    features: Floats,
    y: Floats,
    weights: Floats,
    level: Floats,
    lasso: Floats | None,
    negative: bool,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Add a row with target 0 for each coefficient, whose loss is that coefficient's penalty."""
    size = np.sqrt(np.einsum("ij,ij->i", features, features) / len(y))
    size[size == 0] = 1
    below = np.zeros(len(features)) if lasso is None else lasso / size
    # No data can pull on a coefficient harder than this, so the penalty acts as a wall.
    above = np.full(len(features), 2 * weights.max() * len(y)) if negative else below
    held = np.flatnonzero(above)
    cost = (above + below)[held]
    return (
        np.hstack([features, np.diag(size)[:, held]]),
        np.append(y, np.zeros(len(held))),
        np.append(weights, cost),
        np.append(level, below[held] / cost),
    )


def _linear_programme(white: Floats, y: Floats, weights: Floats, level: Floats) -> Floats:
    """The slow way, for when rounding defeats the exchange: HiGHS on the dual problem."""
    scale = np.abs(y).mean() or 1.0
    weights = weights / np.median(weights)
    result = optimize.linprog(
        -y / scale,
        A_eq=sparse.csr_array(white),
        b_eq=np.zeros(len(white)),
        bounds=np.column_stack([weights * (level - 1), weights * level]),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if not result.success:
        raise ValueError(f"Quantile regression found no optimum: {result.message}")
    return -scale * result.eqlin.marginals
