"""Ranges and exogenous columns as further terms in a recursion of volatility or VaR."""

import math
from collections.abc import Sequence

import numpy as np

from skvar.core._bars import bar_positions, exog_positions
from skvar.core._base import ReturnsEstimator
from skvar.core._rows import Rows
from skvar.core._smoothing import ewma
from skvar.core._typing import Floats

# Fewer ranges than this cannot show what a range adds to the return.
_FEWEST_RANGES = 100
_RECENT_DECAY = 0.9
# The root mean square of a random walk's range, in standard deviations (Parkinson, 1980).
_RANGE_OF_WALK = math.sqrt(4 * math.log(2))


class RecursionWithTerms(ReturnsEstimator):
    """Base class of the recursions that have the parameters `ranges` and `exog`.

    The range term is the true range, which takes in the close before, over sqrt(4 log 2). A row
    without a bar has the range that its return and the recent volatility lead one to expect.
    """

    ranges: bool
    exog: bool
    _parameter_constraints = {
        **ReturnsEstimator._parameter_constraints,
        "ranges": ["boolean"],
        "exog": ["boolean"],
    }

    # As a fit without such terms leaves them. The ratio is that of the root mean squares.
    _term_names: Sequence[str] = ()
    _range_columns: Sequence[int] = ()
    _exog_columns: Sequence[int] = ()
    _range_ratio = 1.0

    @property
    def _takes_terms(self) -> bool:
        return True

    @property
    def _reads_exog(self) -> bool:  # type: ignore[override]
        return self.exog and self._takes_terms

    def _columns_remembered(self) -> int | None:
        return None if self._term_names else 1

    def _choose_terms(self, rows: Rows) -> None:
        """Settle which columns enter the recursion."""
        wanted = self.ranges and self._takes_terms
        self._range_columns = bar_positions(rows.columns)[1:3] if wanted else []
        if self._range_columns:
            high, low = rows.values[:, self._range_columns].T
            ranged = rows.values[high > low]
            if np.count_nonzero(ranged[:, 0]) < _FEWEST_RANGES:
                self._range_columns = []
            else:
                sizes = np.linalg.norm(self._ranges(ranged)), np.linalg.norm(ranged[:, 0])
                self._range_ratio = float(sizes[0] / sizes[1])
        # A column that has never changed cannot be told from the constant.
        offered = exog_positions(rows) if self._reads_exog else []
        self._exog_columns = [column for column in offered if np.ptp(rows.values[:, column]) > 0]
        labels = range(rows.values.shape[1]) if rows.columns is None else rows.columns
        self._term_names = ["range"] * bool(self._range_columns)
        self._term_names += [f"exog_{labels[column]}" for column in self._exog_columns]

    def _terms(self, known: Floats) -> Floats:
        """A line for each of `_term_names`, with a value for each row."""
        ranges = [self._ranges(known)] if self._range_columns else []
        return np.vstack([*ranges, known[:, list(self._exog_columns)].T])

    def _ranges(self, known: Floats) -> Floats:
        returns, (high, low) = known[:, 0], known[:, list(self._range_columns)].T
        true_range = np.maximum(high, -returns) - np.minimum(low, -returns)
        # The return alone is far noisier than a range, and would make VaR too low on most days.
        expected = np.sqrt((returns**2 + ewma(returns**2, _RECENT_DECAY)) / 2)
        return np.where(high > low, true_range / _RANGE_OF_WALK, self._range_ratio * expected)

    def _extended(self, known: Floats, returns: Floats) -> Floats:
        """Rows for all of `returns`. Those after `known` have no bar, and the last exog."""
        later = np.repeat(known[-1:], len(returns) - len(known), axis=0)
        later[:, 0], later[:, list(self._range_columns)] = returns[len(known) :], 0
        return np.vstack([known, later])
