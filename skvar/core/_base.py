"""The base classes of every model."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from skvar.core._checks import check_count, check_quantile, check_tail
from skvar.core._guards import warn_if_look_ahead, warn_if_too_few, warn_unless_continuation
from skvar.core._jit import as_kernel_array
from skvar.core._memory import MemoryMixin
from skvar.core._rows import Rows, read_rows, read_target
from skvar.core._sklearn import COUNT, FRACTION
from skvar.core._typing import Floats

_RISK = pd.Index(["VaR", "ES"])


def pinball(residual: Floats, quantile: float) -> Floats:
    """The check loss of each outcome minus its predicted quantile."""
    return residual * (quantile - (residual < 0))


class RiskEstimator(RegressorMixin, BaseEstimator, metaclass=ABCMeta):
    """A forecaster of the lower tail of `y`.

    A subclass writes `fit`, starting it with `_start_fit`, and `_predict_tail`.
    """

    quantile: float
    # Set on private clones only: a wrapper then refits its members instead of cloning them.
    _keeps_members = False
    _parameter_constraints: dict[str, Any] = {"quantile": [FRACTION]}

    @abstractmethod
    def _predict_tail(self, rows: Rows) -> tuple[Floats, Floats]:
        """For each row, the quantile of `y` and the mean of `y` below it."""

    def _predict_quantile(self, rows: Rows) -> Floats:
        return self._predict_tail(rows)[0]

    def _start_fit(self, X: Any, y: Any) -> tuple[Rows, Floats]:
        """Check the parameters and the data."""
        check_quantile(self.quantile)
        self._validate_params()
        rows = read_rows(self, X, reset=True)
        target = read_target(self, y, rows)
        warn_if_look_ahead(rows, target)
        # n rows of X and y hold n + 1 returns.
        warn_if_too_few(len(rows) + 1, self.quantile)
        return rows, target

    def _read(self, X: Any) -> Rows:
        if not hasattr(self, "n_features_in_"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return read_rows(self, X, reset=False)

    def _finite(self, forecast: Floats) -> Floats:
        if not np.isfinite(forecast).all():
            raise ValueError(
                f"{type(self).__name__} has no finite forecast for row "
                f"{np.argwhere(~np.isfinite(forecast))[0][0]} of X. Check X for extreme values."
            )
        return forecast

    def predict(self, X: Any) -> Floats:
        """Forecast the `quantile` of what follows each row, on the scale of `y`."""
        return self._finite(self._predict_quantile(self._read(X)))

    def predict_risk(self, X: Any) -> pd.DataFrame:
        """Forecast `VaR` and `ES`, losses positive, for what follows each row."""
        check_tail(self.quantile)
        rows = self._read(X)
        quantile, tail_mean = self._predict_tail(rows)
        # Subtracting from zero avoids -0.0; the minimum absorbs rounding in a flat tail.
        risk = 0.0 - np.column_stack([quantile, np.minimum(tail_mean, quantile)])
        return pd.DataFrame(self._finite(risk), index=rows.index, columns=_RISK.copy(), copy=False)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Minus the mean pinball loss: higher is better."""
        rows = self._read(X)
        residual = read_target(self, y, rows) - self._finite(self._predict_quantile(rows))
        return -float(np.average(pinball(residual, self.quantile), weights=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags


class ReturnsEstimator(MemoryMixin, RiskEstimator):
    """A model that reads past returns from the first column of `X`.

    A subclass writes `_fit` and `_predict_tail`, which gets its returns from `_returns`.
    """

    horizon: int
    _parameter_constraints = {**RiskEstimator._parameter_constraints, "horizon": [COUNT]}

    @abstractmethod
    def _fit(self, rows: Rows, y: Floats) -> None:
        """Estimate the parameters from checked data."""

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to returns in the first column of `X`, and `y`, the sum of the next `horizon`."""
        check_count(self.horizon, "horizon")
        rows, target = self._start_fit(X, y)
        warn_unless_continuation(rows.returns, target, self.horizon)
        self._fit(rows, target)
        self._remember(rows, columns=1)
        return self

    def _training_returns(self, rows: Rows, y: Floats) -> Floats:
        """Every one-period return in the training data: those of `X`, then those only in `y`."""
        returns, horizon = rows.returns, self.horizon
        if horizon == 1:
            return np.append(returns, y[-1])
        if len(y) <= horizon:
            return returns
        # Consecutive sums differ by the return that enters less the one that leaves.
        entering = np.diff(y[-horizon - 1 :]) + returns[-horizon:]
        exact = abs(entering.sum() - y[-1]) <= 1e-9 * np.abs(entering).sum()
        return np.append(returns, entering) if exact else returns

    def _returns(self, rows: Rows, warm_up: int) -> Floats:
        """The remembered returns before `rows`, then those of `rows`: the last `len(rows)`."""
        return as_kernel_array(self._recall(rows, warm_up)[:, 0])
