"""Adaptive conformal recalibration of another model's VaR and ES."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from skvar.core._distribution import QuantileFunction, stretched
from skvar.core._guards import forward_sums
from skvar.core._jit import kernel
from skvar.core._reach import configured, predict_distribution, reads_exog
from skvar.core._rows import Rows
from skvar.core._sklearn import FRACTION
from skvar.core._typing import Floats
from skvar.models._regressor import as_risk_model
from skvar.models._wrappers import Wrapper, held_out_quantiles, member_tail


class ConformalVaR(Wrapper):
    """Widen a model's VaR and ES after each exception, and narrow them slowly otherwise.

    Both are multiplied by exp(θ), and θ moves by rate (exception - quantile) once an outcome is
    known. This is adaptive conformal inference (Gibbs and Candès, 2021) applied to the scale: over
    n rows, the share of exceptions differs from `quantile` by the change in θ over (rate n).

    A model has too few exceptions on the rows that it was fitted to. So θ starts at 0 halfway
    through the training rows, and learns from a clone fitted on the first half. It then goes on
    learning from each new row.

    Parameters
    ----------
    estimator : estimator
        A skvar model or a quantile regressor, or a pipeline that ends in one. It gives the level.
    rate : float, default=0.02
        Roughly the share by which one exception raises VaR. A higher rate keeps the share of
        exceptions closer to `quantile`, but gives a somewhat higher pinball loss.
    horizon : int, default=1
        Periods ahead. It is set on `estimator`. The rate is divided by it, because the outcomes
        overlap.

    Attributes
    ----------
    estimator_ : estimator
        The clone fitted on all the training rows.

    References
    ----------
    .. [1] Gibbs, I. and Candès, E. (2021). Adaptive conformal inference under distribution shift.
           Advances in Neural Information Processing Systems, 34, 1660-1672.

    Examples
    --------
    >>> import skvar
    >>> returns = skvar.to_returns(skvar.data.load_sp500())
    >>> f = skvar.walk_forward(ConformalVaR(skvar.EWMAVaR()), returns, refit_every=5000)
    >>> round(float((-f.realized > f.VaR).mean()), 2)
    0.01
    """

    _parameter_constraints = {**Wrapper._parameter_constraints, "rate": [FRACTION]}

    def __init__(self, estimator: Any, *, rate: float = 0.02, horizon: int = 1) -> None:
        self.estimator = estimator
        self.rate = rate
        self.horizon = horizon

    def _fit(self, rows: Rows, y: Floats) -> None:
        self._fit_member(rows, rows.values, y)
        member = configured(as_risk_model(self.estimator), horizon=self.horizon)
        later = held_out_quantiles(member, rows, y, self.horizon, folds=1)
        self._held_out = np.append(np.full(len(y) - len(later), np.nan), later)
        # A forecast of zero cannot be widened by a factor.
        self._least_size = max(0.05 * float(np.abs(y).mean()), 1e-300)

    def _needs_past_columns(self) -> bool:
        # θ learns from the forecast for each earlier row.
        return super()._needs_past_columns() or (self.n_features_in_ > 1 and reads_exog(self))

    def _size(self, forecast: Floats) -> Floats:
        return np.maximum(np.abs(forecast), self._least_size)

    def _widenings(self, rows: Rows, predicted: Floats) -> Floats:
        """How far each row's forecast moves outwards, as a share of its size."""
        returns = self._returns(rows)
        overlap = min(len(returns), len(self.history_))
        # On the training rows, learn from the out-of-sample forecasts, not from the fitted ones.
        seen = np.append(returns[:overlap] == self.history_[:overlap, 0], False).argmin()
        judged = np.append(np.zeros(len(returns) - len(rows)), predicted)
        judged[:seen] = self._held_out[:seen]
        outcomes = forward_sums(returns, self.horizon)
        judged = judged[: len(outcomes)]
        outwards = 1.0 if self.quantile <= 0.5 else -1.0
        margins = outwards * (judged - outcomes) / self._size(judged)
        level = min(self.quantile, 1 - self.quantile)
        shares = widening(margins, len(returns), self.horizon, level, self.rate / self.horizon)
        return outwards * shares[-len(rows) :]

    def _forecast(self, rows: Rows, ask: Callable[[Any, Any], Floats]) -> Floats:
        forecasts = ask(self.estimator_, rows.labelled())
        return forecasts - self._widenings(rows, forecasts[0]) * self._size(forecasts)

    def _adjusted_distribution(self, rows: Rows) -> QuantileFunction | None:
        quantiles = predict_distribution(self.estimator_, rows.labelled())
        return quantiles and stretched(quantiles, self.quantile, *self._forecast(rows, member_tail))


@kernel
def widening(margins: Floats, count: int, delay: int, quantile: float, rate: float) -> Floats:
    """The share by which to widen each of `count` forecasts.

    `margins[t]` is the widening that forecast t would have needed, known `delay` rows later; NaN
    is skipped. The logarithm of 1 + share rises by rate (1 - quantile) after an exception and
    falls by rate * quantile otherwise.
    """
    shares, level = np.empty(count), 0.0
    for t in range(count):
        if t >= delay and not math.isnan(margins[t - delay]):
            level += rate * ((margins[t - delay] > shares[t - delay]) - quantile)
        shares[t] = math.expm1(level)
    return shares
