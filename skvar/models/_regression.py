"""The base class of the models that regress `y` on the columns of `X`."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np

from skvar.core._base import RiskEstimator
from skvar.core._frames import stamps_of
from skvar.core._sklearn import check_sample_weight
from skvar.core._typing import Bools, Floats

# The rows are cut into runs, which go to the folds in turn. So each fold covers the whole period,
# and few overlapping targets fall into different folds.
_FOLDS, _RUNS = 3, 24


def left_out_folds(count: int) -> Bools:
    """For each fold, which of `count` rows it forecasts from all the others."""
    fold = np.arange(count) * _RUNS // count % _FOLDS
    return np.unique(fold)[:, None] == fold


class WeightedRegressor(RiskEstimator):
    """A regression that takes sample weights. A subclass writes `_fit` and `_predict_tail`."""

    @abstractmethod
    def _fit(self, X: Floats, y: Floats, weights: Floats) -> None:
        """Estimate the parameters. The weights are above zero, and their mean is 1."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the quantile and ES.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Any features, oldest row first.
        y : array-like of shape (n_rows,)
            The outcome that follows each row.
        sample_weight : array-like of shape (n_rows,), optional
            The relative weight of each row. Rows of weight zero are left out.

        Returns
        -------
        self
            The fitted model.
        """
        rows, target = self._start_fit(X, y)
        weights = check_sample_weight(sample_weight, rows.values, ensure_non_negative=True)
        kept = np.flatnonzero(weights > 0)
        # Some fits hold out the latest rows, so shuffled rows go back into the order of time.
        dates = None if rows.index is None or rows.dates is not None else stamps_of(rows.index)
        if dates is not None:
            kept = kept[np.argsort(dates[kept], kind="stable")]
        self._fit(rows.values[kept], target[kept], weights[kept] / weights[kept].mean())
        return self
