"""The return of a position that is bought and held, and how models forecast it.

A position of weight w in one asset has the return x = w r in each period. Held for several periods
it returns y = (Π(1 + c x) - 1) / c, where c = 1 / w. Here c is called the compounding: 1 for a
long position, -1 for a short one, and 0 for a plain sum.

The log returns log(1 + c x) / c add up to log(1 + c y) / c. So a model of sums can forecast `y`:
it works on log returns, and its forecast is turned back.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skvar.core._distribution import QuantileFunction, tail_slices
from skvar.core._guards import is_continuation
from skvar.core._typing import Floats

# What is taken to be left after a total loss, which has no logarithm.
_LEAST_LEFT = 1e-6
_NEWTON_STEPS = 12


def held_returns(returns: Floats, horizon: int, compounding: float = 1.0) -> Floats:
    """Row t is the return over the `horizon` rows after t; the last `horizon` rows have none."""
    if compounding == 0 or horizon == 1:
        return sliding_window_view(returns[1:], horizon, axis=0).sum(axis=-1)
    growth = sliding_window_view(1 + compounding * returns[1:], horizon, axis=0).prod(axis=-1)
    return (growth - 1) / compounding


def to_logs(returns: Floats, compounding: float) -> Floats:
    """Returns in the form in which they add up."""
    if compounding == 0:
        return returns
    return np.log1p(np.maximum(compounding * returns, _LEAST_LEFT - 1)) / compounding


def from_logs(logs: Floats, compounding: float) -> Floats:
    """The inverse of `to_logs`."""
    return logs if compounding == 0 else np.expm1(compounding * logs) / compounding


def held_tail(
    bound: Floats, mean: Floats, shape: QuantileFunction | None, level: float, compounding: float
) -> tuple[Floats, Floats]:
    """The quantile and tail mean of a held return, from those of its log return.

    The mean is taken over the tail's outcomes, each turned back. `shape` says how they spread
    around `mean`. Without it they spread exponentially.
    """
    slices = tail_slices(np.log if shape is None else shape, level)
    depth = slices[-1] - slices
    usual = depth.mean(axis=0)
    depth = np.divide(depth, usual, out=np.ones(depth.shape), where=usual > 0)
    outcomes = bound - depth * np.maximum(bound - mean, 0)
    return from_logs(bound, compounding), from_logs(outcomes, compounding).mean(axis=0)


def find_compounding(returns: Floats, y: Floats, horizon: int) -> float:
    """The compounding that turns the next `horizon` returns into `y`.

    It is exact for one asset. For several, it is that of the one asset that comes closest.
    It is 0 for a sum, and for a `y` that does not follow from the returns.
    """
    if horizon == 1 or len(y) <= horizon or not returns.any():
        return 0.0
    known, size = y[:-horizon], float(np.abs(returns).max())
    compounding, nudge = 0.0, 1e-5 / size
    with np.errstate(all="ignore"):  # a `y` that has nothing to do with the returns may overflow
        for _ in range(_NEWTON_STEPS):
            held = held_returns(returns, horizon, compounding)
            if np.abs(known - held).max() <= 1e-12 * size:
                break
            slope = (held_returns(returns, horizon, compounding + nudge) - held) / nudge
            step = _median_slope(known - held, slope)
            if not abs(step) * size > 1e-9:
                break
            compounding += step
    if not np.isfinite(compounding):
        return 0.0
    # Every outcome must keep a logarithm.
    worst = -min((compounding * y).min(), (compounding * returns).min())
    if worst > 1 + 1e-6:
        compounding *= 0.99 / worst
    is_held = is_continuation(to_logs(returns, compounding), to_logs(y, compounding), horizon)
    return compounding if is_held else 0.0


def _median_slope(y: Floats, x: Floats) -> float:
    """The slope through the origin with the least absolute error, which ignores stray rows."""
    ratios = np.divide(y, x, out=np.zeros(len(x)), where=x != 0)
    order = np.argsort(ratios)
    mass = np.cumsum(np.abs(x[order]))
    return float(ratios[order[np.argmax(mass >= mass[-1] / 2)]])
