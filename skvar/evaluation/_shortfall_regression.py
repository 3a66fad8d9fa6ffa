"""The strict ES regression test of Bayer and Dimitriadis (2022).

The ES of the loss is regressed on its forecast, a + b ES, and (a, b) = (0, 1) is tested. Dividing
by the forecast gives the FZ0 loss's weights under the null, and turns the regression into one of
loss / ES on 1 / ES. It is estimated in two steps, the quantile line and then least squares.
"""

import math

import numpy as np
from scipy import special

from skvar.core._typing import Floats
from skvar.evaluation._clustering import standardised
from skvar.evaluation._record import Finding, Record, Untestable
from skvar.evaluation._shortfall import require_positive_es
from skvar.evaluation._simulation import TAIL_SHAPES, shuffled_hits, unit_excess, upper_pvalue

_MIN_EXPECTED = 5


def _quantile_lines(x: Floats, y: Floats, tail: float, steps: int) -> tuple[Floats, Floats]:
    """Intercept and slope of the line with `tail` points above it, for each row of x and y.

    The regressor has mean 0 over all days, so days far below the line need not be passed. The
    loss is convex in the slope, and falls as long as the regressor sums above 0 over the tail.
    """
    whole = int(tail)
    rows = np.arange(len(y))[:, None]
    reach = np.ptp(y, axis=1)
    slope = np.zeros(len(y))
    for step in range(steps + 1):
        residuals = y - slope[:, None] * x
        top = np.argpartition(residuals, -whole - 1, axis=1)[:, -whole - 1 :]
        if step < steps:
            above = x[rows, top]
            pull = above[:, 1:].sum(axis=1) + (tail - whole) * above[:, 0]
            slope += np.sign(pull) * reach / 2 ** (step + 1)
    return residuals[rows, top[:, :1]][:, 0], slope


def _wald(x: Floats, y: Floats, record: Record, steps: int) -> tuple[Floats, Floats]:
    """The Wald statistic of each row, and its estimate of true ES over forecast ES."""
    intercept, slope = _quantile_lines(x, y, record.expected, steps)
    excess = np.maximum(y - intercept[:, None] - slope[:, None] * x, 0) / record.quantile
    mean, tilt = excess.sum(axis=1) / record.days, (excess * x).sum(axis=1) / record.days
    variance = (excess**2).sum(axis=1) / record.days - mean**2 - tilt**2
    distance = (intercept + mean - 1) ** 2 + (slope + tilt) ** 2
    return record.days * distance / np.maximum(variance, 1e-20), intercept + mean


def bayer_dimitriadis(record: Record) -> Finding:
    """The regression is fitted anew to the worst days of each simulated history."""
    require_positive_es(record)
    if record.expected < _MIN_EXPECTED:
        needed = math.ceil(_MIN_EXPECTED / record.quantile * (1 - 1e-10))
        raise Untestable(f"a regression in this tail needs {needed:,} periods")
    x, y = standardised(1 / record.es), record.loss / record.es
    worst = np.sort(y)[-int(record.expected) - 1 :]
    if worst[-1] - worst[0] < 1e-12:
        raise Untestable("the worst losses are all the same multiple of ES")
    (observed,), (ratio,) = _wald(x[None], y[None], record, steps=45)

    rng = record.generator()
    kept = min(record.days - 1, math.ceil(2 * record.expected) + 25)
    histories = min(record.simulations, max(record.simulations // 4, 499))  # each costs a fit
    days = shuffled_hits(record.days, kept, histories, rng)
    # Below the next order statistic, the smallest uniform variables are again uniform.
    bound = rng.beta(kept + 1, record.days - kept, (len(days), 1))
    depth = rng.standard_exponential(days.shape) - np.log(bound / record.quantile)
    share = (record.var / record.es)[days]
    losses = (share + (1 - share) * unit_excess(depth, shape) for shape in TAIL_SHAPES)
    pvalue = max(upper_pvalue(observed, _wald(x[days], y, record, steps=12)[0]) for y in losses)
    fault = f"ES is too {'low' if ratio > 1 else 'high'} on average, or moves by the wrong amount."
    return Finding(observed, pvalue, "simulated", fault, special.chdtrc(1 + x.any(), observed))
