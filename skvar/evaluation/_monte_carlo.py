"""Monte Carlo p-values, from simulated histories of a correct model.

An array `hits` has one history in each row: the day numbers of its exceptions, ascending. Numbers
from `days` up are padding. The work thus grows with the number of exceptions, not of days.
"""

import math

import numpy as np

from skvar.core._typing import Bools, Floats, Ints
from skvar.evaluation._inputs import Sample

_MAX_CELLS = 4_000_000
_MIN_HISTORIES = 199


def capped_histories(simulations: int, width: int) -> int:
    """As many of the histories asked for as fit in memory."""
    return min(simulations, max(_MIN_HISTORIES, _MAX_CELLS // max(width, 1)))


def random_hits(sample: Sample, rng: np.random.Generator) -> Ints:
    """Histories in which each day is an exception with probability `quantile`, independently."""
    width = min(sample.days, math.ceil(sample.expected + 6 * math.sqrt(sample.expected) + 3))
    waits = rng.geometric(sample.quantile, (capped_histories(sample.simulations, width), width))
    return np.minimum(waits, sample.days + 1).cumsum(axis=1) - 1


def shuffled_hits(days: int, count: int, simulations: int, rng: np.random.Generator) -> Ints:
    """Histories with exactly `count` exceptions, every placement equally likely."""
    shares = rng.dirichlet(np.ones(count + 1), capped_histories(simulations, count))
    quiet_spells = rng.multinomial(days - count, shares)
    return (quiet_spells[:, :-1] + 1).cumsum(axis=1) - 1


def at_hits(series: Floats, hits: Ints) -> Floats:
    """The values of a series on the days of each history, and 0 in the padding."""
    return np.append(series, 0.0).take(hits, mode="clip")


def at_least(values: Floats, observed: float) -> Bools:
    """Which values are at least `observed`, allowing for rounding errors."""
    return values >= observed - 1e-9 * max(1.0, abs(observed))


def upper_pvalue(observed: float, simulated: Floats) -> float:
    """The chance of a statistic at least as large. The observed one counts too (Dufour, 2006)."""
    return (1 + int(at_least(simulated, observed).sum())) / (1 + len(simulated))


def two_sided_pvalue(observed: float, simulated: Floats) -> float:
    """Twice the smaller tail."""
    return min(1.0, 2 * upper_pvalue(observed, simulated), 2 * upper_pvalue(-observed, -simulated))
