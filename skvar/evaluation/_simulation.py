"""Histories of a correct model, for Monte Carlo p-values.

A history is stored as the row numbers of its exceptions, ascending, one history a row. Work then
grows with the number of exceptions, not of days. Numbers from `days` up are padding.
"""

import math

import numpy as np

from skvar.core._typing import Floats, Ints
from skvar.evaluation._record import Record

# VaR and ES fix the chance and the mean of an excess, but not its shape. Tests of ES try a
# generalised Pareto tail thinner than the normal's and one like a t(3.3)'s, and keep the larger p.
TAIL_SHAPES = (-0.15, 0.3)

_MAX_CELLS = 4_000_000
_MIN_HISTORIES = 199


def affordable(simulations: int, width: int) -> int:
    """As many of the histories asked for as fit in memory."""
    return min(simulations, max(_MIN_HISTORIES, _MAX_CELLS // max(width, 1)))


def random_hits(record: Record, rng: np.random.Generator) -> Ints:
    """Histories in which each day is an exception with probability `quantile`, independently."""
    width = min(record.days, math.ceil(record.expected + 6 * math.sqrt(record.expected) + 3))
    waits = rng.geometric(record.quantile, (affordable(record.simulations, width), width))
    return np.minimum(waits, record.days + 1).cumsum(axis=1) - 1


def shuffled_hits(days: int, count: int, simulations: int, rng: np.random.Generator) -> Ints:
    """Histories with exactly `count` exceptions, every placement equally likely."""
    shares = rng.dirichlet(np.ones(count + 1), affordable(simulations, count))
    quiet_spells = rng.multinomial(days - count, shares)
    return (quiet_spells[:, :-1] + 1).cumsum(axis=1) - 1


def at_hits(series: Floats, hits: Ints) -> Floats:
    """The values of a series on the days of each history, and 0 in the padding."""
    return np.append(series, 0.0).take(hits, mode="clip")


def unit_excess(depth: Floats, shape: float) -> Floats:
    """Generalised Pareto excesses with mean 1, from standard exponential `depth`."""
    return (1 - shape) * np.expm1(shape * depth) / shape


def not_below(values: Floats, observed: float) -> np.ndarray:
    """Which values reach `observed`, counting ties that rounding broke."""
    return values >= observed - 1e-9 * max(1.0, abs(observed))


def upper_pvalue(observed: float, simulated: Floats) -> float:
    """The chance of a statistic at least as large. Counting the observed one keeps it valid."""
    return (1 + int(not_below(simulated, observed).sum())) / (1 + len(simulated))


def two_sided_pvalue(observed: float, simulated: Floats) -> float:
    """Twice the smaller tail."""
    return min(1.0, 2 * upper_pvalue(observed, simulated), 2 * upper_pvalue(-observed, -simulated))
