"""Splitting the VaR and ES of a sample of scenarios among underlyings and positions."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from skvar.core._typing import Floats
from skvar.derivatives._black_scholes import State
from skvar.derivatives._book import Holdings
from skvar.derivatives._threads import in_threads
from skvar.measures._rockafellar import rockafellar_uryasev, silverman
from skvar.measures._sample import sample_tail

# Positions are priced in every scenario of the tail, unless that takes more prices than this.
# Then they are priced in an even sample of the tail, of at least this many scenarios.
_MAX_PRICES, _MIN_SCENARIOS = 10_000_000, 1000
_NO_WEIGHT = 1e-9


class Split(NamedTuple):
    """Columns VaR and ES: each underlying's part, and each scenario's weight in those parts."""

    parts: Floats
    weights: Floats


def sample_split(pnl: Floats, quantile: float) -> Split:
    """ES is split exactly, as each underlying's mean loss over the tail."""
    total = pnl.sum(axis=1)
    bound, mean = sample_tail(total, quantile)
    below, at = total < bound, total == bound
    tail = below + at * (len(total) * quantile - below.sum()) / at.sum()
    return _split(pnl, total, -bound, -mean, tail)


def smoothed_split(pnl: Floats, quantile: float) -> Split:
    """The same under a kernel density of the P&L."""
    total = pnl.sum(axis=1)
    if np.ptp(total) == 0:
        return sample_split(pnl, quantile)
    var, es = rockafellar_uryasev(total, quantile, kernel=True)
    return _split(pnl, total, var, es, ndtr((-var - total) / silverman(total)))


def _split(pnl: Floats, total: Floats, var: float, es: float, tail: Floats) -> Split:
    """Each underlying's mean loss around the VaR and over the `tail` weights.

    One scenario alone would be too noisy for the VaR, so its neighbours are averaged. The gap
    between these means and the book's figure is shared by each underlying's beta to the book.
    """
    if np.ptp(total) == 0:
        return Split(-np.outer(pnl.mean(axis=0), np.ones(2)), np.full((len(pnl), 2), 1 / len(pnl)))
    distance = ((total + var) / silverman(total)) ** 2
    weights = np.column_stack([np.exp((distance.min() - distance) / 2), tail])
    weights /= weights.sum(axis=0)
    losses = -pnl.T @ weights
    covariances = (total - total.mean()) @ (pnl - pnl.mean(axis=0))
    gaps = [var, es] - losses.sum(axis=0)
    return Split(losses + np.outer(covariances / covariances.sum(), gaps), weights)


def by_position(
    holdings: Holdings,
    states: Mapping[str, State],
    values: Floats,
    total: Floats,
    splits: Sequence[Split],
    n_jobs: int | None,
) -> Floats:
    """Each position's mean loss under the weights of `splits`, by exact prices, side by side.

    `values` are the positions' values today, and `total` is the book's P&L. What the positions on
    an underlying lack of its part is shared among them by the size of their losses.
    """
    parts, weights = (np.hstack(columns) for columns in zip(*splits, strict=True))
    budget = max(_MAX_PRICES // len(values), _MIN_SCENARIOS)
    if (weights > _NO_WEIGHT).any(axis=1).sum() > budget:
        count = max(budget // weights.shape[1], 1)
        weights = np.column_stack([_thinned(column, total, count) for column in weights.T])
    rows = np.flatnonzero((weights > _NO_WEIGHT).any(axis=1))
    weights = weights[rows] / weights[rows].sum(axis=0)

    def mean_values(name: str) -> Floats:
        state = states[name].take(rows)
        held = holdings.positions[name]
        return np.array(
            [(p.quantity * state.exchange_rate * p.price(state)) @ weights for p in held]
        )

    result, names = np.empty((len(values), parts.shape[1])), list(holdings.positions)
    means = in_threads(mean_values, names, n_jobs, len(rows))
    for name, part, mean in zip(names, parts, means, strict=True):
        places = [position.row for position in holdings.positions[name]]
        losses = values[places, None] - mean
        sizes = np.abs(losses) + np.finfo(float).tiny
        result[places] = losses + sizes / sizes.sum(axis=0) * (part - losses.sum(axis=0))
    return result


def _thinned(weights: Floats, total: Floats, count: int) -> Floats:
    """Weights on about `count` scenarios, evenly spread over the weighted P&L."""
    order = np.argsort(total)
    chosen = np.searchsorted(weights[order].cumsum(), (np.arange(count) + 0.5) / count)
    return np.bincount(order[chosen], minlength=len(total)) / count
