"""A model whose dynamics were estimated once, on many markets together."""

import math

import numpy as np

from skvar.core._base import ReturnsEstimator
from skvar.core._rows import Rows
from skvar.core._typing import Floats
from skvar.measures._distributions import student_tail
from skvar.measures._sample import sample_tail
from skvar.solvers import _pooled

# A series' own tail and the pooled one count equally at this many independent rows.
_EQUAL_ROWS = 3000
# The averages are too noisy to judge by before this row.
_SETTLED = 20


class PooledVaR(ReturnsEstimator):
    """VaR as a multiple of a fixed blend of averages of past returns.

    One series holds too few tail events to estimate rich dynamics, so the blend was fitted once,
    on eighteen markets. It has long and short averages of the size of returns, recent trends, and
    the series' own running estimates of its leverage effect and of the weight of its tail. Only
    the multiple is fitted here: it moves from a pooled value towards the series' own as rows
    accumulate, and always stays within two standard errors of the latter. Made for daily returns.

    Parameters
    ----------
    quantile : float
        The tail probability.
    horizon : int
        Periods ahead: the pooled multiple grows by the square root of time, and the series' own is
        learned directly from `y`.

    Attributes
    ----------
    weights_ : ndarray
        The pooled coefficients, kept so that a stored model does not change with the library.
    multiples_ : ndarray
        The quantile and the tail mean, in units of the blend.

    Examples
    --------
    >>> import skvar
    >>> returns = skvar.to_returns(skvar.data.load_sp500())
    >>> round(float(skvar.forecast(PooledVaR(), returns).VaR), 2)
    0.04
    """

    def __init__(self, *, quantile: float = 0.01, horizon: int = 1) -> None:
        self.quantile = quantile
        self.horizon = horizon

    def _fit(self, rows: Rows, y: Floats) -> None:
        self.weights_ = _pooled.WEIGHTS.copy()
        scale = _pooled.pooled_scale(rows.returns, self.weights_)
        usable = np.flatnonzero(scale > 0)
        usable = usable[min(_SETTLED, len(usable) // 4) :]
        shape = np.array(student_tail(self.quantile, _pooled.SHOCK_DOF))
        pooled = shape * _pooled.SHOCK_SPREAD * math.sqrt(self.horizon)
        self.multiples_ = blend_tails(
            pooled, y[usable] / scale[usable], self.quantile, self.horizon
        )

    def _predict_tail(self, rows: Rows) -> tuple[Floats, Floats]:
        scale = _pooled.pooled_scale(self._returns(rows, 250), self.weights_)[-len(rows) :]
        return scale * self.multiples_[0], scale * self.multiples_[1]


def blend_tails(pooled: Floats, shocks: Floats, quantile: float, horizon: int) -> Floats:
    """Move a pooled quantile and tail mean towards those of a sample."""
    if len(shocks) == 0:
        return pooled
    own, count = np.array(sample_tail(shocks, quantile)), len(shocks) / horizon
    share = count / (count + _EQUAL_ROWS)
    # The edge, on the pooled value's side, of the interval for the sample's quantile.
    error = 2 * math.sqrt(quantile * (1 - quantile) / count)
    level = quantile + math.copysign(error, pooled[0] - own[0])
    if 0 < level < 1 and pooled[0] != own[0]:
        share = max(share, (sample_tail(shocks, level)[0] - pooled[0]) / (own[0] - pooled[0]))
    return pooled + share * (own - pooled)
