"""Weights that change: when a model that was fitted to one portfolio may forecast another."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skvar.core._compounding import held_returns
from skvar.core._exceptions import DataWarning
from skvar.core._typing import Floats, Ints
from skvar.data._returns import assets_by_date

# Portfolios whose returns are at least this correlated share their fitted parameters.
_ALIKE = 0.98
# They are compared on this many of the latest rows.
COMPARED_ROWS = 250


def relative_size(returns: Floats, fitted: Floats) -> float:
    """How many times larger `returns` are than those that a model was `fitted` to.

    Every model scales with its input, so it can forecast `returns` divided by this number.
    """
    own, theirs = float(returns @ returns), float(fitted @ fitted)
    return math.sqrt(own / theirs) if own and theirs else 1.0


def are_alike(returns: Floats, fitted: Floats) -> bool:
    """Whether two series of returns differ in little but their size."""
    return bool(returns @ fitted >= _ALIKE * math.sqrt((returns @ returns) * (fitted @ fitted)) > 0)


def largest_losses(weights: Floats) -> Floats:
    """The most that each row of weights can lose: all that is held, unless any is short."""
    return np.where((weights >= 0).all(axis=1), weights.sum(axis=1), np.inf)


def equal_runs(rows: Floats) -> list[Ints]:
    """The positions of the rows, split wherever a row differs from the one before it."""
    changes = np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1)) + 1
    return np.split(np.arange(len(rows)), changes)


@dataclass(frozen=True)
class ChangingWeights:
    """The assets' returns, their `outcomes` over the horizon, and the weights at each close."""

    returns: Floats
    outcomes: Floats
    weights: Floats

    @classmethod
    def of(cls, returns: Any, weights: Any, horizon: int, compound: bool) -> Self:
        """From checked returns and weights by date. Nothing is held before the first weights."""
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            frame, table = assets_by_date(returns, weights)
        values = frame.to_numpy(np.float64)
        table = np.vstack([np.zeros((len(values) - len(table), values.shape[1])), table])
        return cls(values, held_returns(values, horizon, float(compound)), table)

    @property
    def realized(self) -> Floats:
        """The outcome of each close's own weights."""
        return (self.outcomes * self.weights[: len(self.outcomes)]).sum(axis=1)

    def has_risk(self, row: int) -> bool:
        """False if the weights of this close would have earned nothing of late, as in cash."""
        return bool(self.recent(row, row).any())

    def recent(self, row: int, until: int) -> Floats:
        """What the weights of `row` would have earned on the latest rows up to `until`."""
        return self.returns[max(0, until + 1 - COMPARED_ROWS) : until + 1] @ self.weights[row]

    def refits(self, rows: range, step: int) -> list[int]:
        """Every `step` rows, and wherever the portfolio has become unlike the fitted one."""
        refits: list[int] = []
        for row in filter(self.has_risk, rows):
            is_due = not refits or row - refits[-1] >= step
            if is_due or not are_alike(*(self.recent(r, refits[-1]) for r in (row, refits[-1]))):
                refits.append(row)
        if not refits:
            raise ValueError("There is nothing to forecast: no date with an outcome has weights.")
        return refits
