"""A forecast's whole distribution, given as a quantile function."""

from collections.abc import Callable

import numpy as np
from scipy import special

from skvar.core._typing import Floats

# Takes levels of shape (k, 1) or (k, n_rows), and gives quantiles of shape (k, n_rows).
QuantileFunction = Callable[[Floats], Floats]

# Levels are searched between these normal scores: from about 1e-12 to 1 - 1e-12.
_WIDEST_SCORE = 7.0
_HALVINGS = 15
_SLICES = (np.arange(100)[:, None] + 0.5) / 100


def quantile_at(quantiles: QuantileFunction, level: float) -> Floats:
    """Each row's quantile at one level."""
    return quantiles(np.array([[level]]))[0]


def tail_slices(quantiles: QuantileFunction, level: float) -> Floats:
    """One outcome from each of 100 equally likely slices of the tail, in shape (100, n_rows)."""
    return quantiles(level * _SLICES)


def tail_of(quantiles: QuantileFunction, level: float) -> tuple[Floats, Floats]:
    """Each row's quantile, and its mean below that quantile."""
    # Cubing puts more points far out, where a heavy tail has much of its mean.
    mean = np.average(quantiles(level * _SLICES**3), axis=0, weights=_SLICES[:, 0] ** 2)
    return quantile_at(quantiles, level), mean


def stretched(
    quantiles: QuantileFunction, level: float, bound: Floats, mean: Floats
) -> QuantileFunction:
    """The same shape and median, stretched to have this quantile and tail mean at `level`."""
    own_bound, own_mean = tail_of(quantiles, level)
    median = quantile_at(quantiles, 0.5)
    below = _ratio(bound - mean, own_bound - own_mean)
    above = _ratio(median - bound, median - own_bound)

    # The median moves only where no stretch can keep it.
    middle = np.where(median > np.maximum(bound, own_bound), median, median + bound - own_bound)

    def stretch(levels: Floats) -> Floats:
        own = quantiles(levels)
        tail = bound + (own - own_bound) * below
        return np.where(own < own_bound, tail, middle + (own - median) * above)

    return stretch


def _ratio(wanted: Floats, own: Floats) -> Floats:
    return np.divide(wanted, own, out=np.ones(len(wanted)), where=(wanted > 0) & (own > 0))


def last_rows(quantiles: QuantileFunction, total: int, count: int) -> QuantileFunction:
    """The function for the last `count` of `total` rows."""

    def cut(levels: Floats) -> Floats:
        padding = 0 if levels.shape[1] == 1 else total - count
        return quantiles(np.pad(levels, ((0, 0), (padding, 0)), mode="edge"))[:, -count:]

    return quantiles if total == count else cut


def probabilities(quantiles: QuantileFunction, y: Floats) -> tuple[Floats, Floats]:
    """The probability of an outcome below each `y`, and of one at or below it.

    They differ where a value has a probability of its own, as in a sample. An outcome beyond
    every possible value counts as the nearest one.
    """
    scores = np.tile([[[-_WIDEST_SCORE]], [[_WIDEST_SCORE]]], (1, 2, len(y)))
    values = np.array([quantiles(special.ndtr(end)) for end in scores])
    y = np.clip(y, values[0, 0], values[1, 0])
    for _ in range(_HALVINGS):
        middle = scores.mean(axis=0)
        found = quantiles(special.ndtr(middle))
        rises = np.array([found[0] < y, found[1] <= y])
        moved = np.array([rises, ~rises])
        scores, values = np.where(moved, middle, scores), np.where(moved, found, values)
    width = values[1] - values[0]
    share = np.divide(y - values[0], width, out=np.full(width.shape, 0.5), where=width > 0)
    below, at_or_below = special.ndtr(scores[0] + share * (scores[1] - scores[0]))
    return below, at_or_below
