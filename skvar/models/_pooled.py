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
# The first rows are left out of the fit, because their running averages are still noisy.
_WARM_UP = 20


class PooledVaR(ReturnsEstimator):
    """VaR from a measure of volatility whose coefficients were fitted once, on eighteen markets.

    One series has too few extreme days to estimate many coefficients, so they are shared between
    markets, as Bollerslev et al. (2018) do for volatility. The measure combines long and short
    averages of the size of returns, recent trends, and running estimates of the series' leverage
    effect and tail weight. It is made for daily returns.

    VaR and ES are multiples of this measure, and only the multiples are fitted here. They start at
    the pooled values and move towards the series' own as the sample grows. The VaR's multiple
    always stays within two standard errors of the series' own.

    Parameters
    ----------
    quantile : float, default=0.01
        The tail probability: 0.01 for 99% VaR.
    horizon : int, default=1
        Periods ahead: the pooled multiple grows by the square root of time, and the series' own is
        learned directly from `y`.

    Attributes
    ----------
    weights_ : ndarray
        The pooled coefficients, kept so that a stored model does not change with the library.
    multiples_ : ndarray
        The quantile and the tail mean, as multiples of the measure of volatility.

    References
    ----------
    .. [1] Bollerslev, T., Hood, B., Huss, J. and Pedersen, L. H. (2018). Risk everywhere: modeling
           and managing volatility. Review of Financial Studies, 31(7), 2729-2773.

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
        usable = usable[min(_WARM_UP, len(usable) // 4) :]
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
    # Move at least far enough to come within two standard errors of the sample's quantile.
    error = 2 * math.sqrt(quantile * (1 - quantile) / count)
    level = quantile + math.copysign(error, pooled[0] - own[0])
    if 0 < level < 1 and pooled[0] != own[0]:
        share = max(share, (sample_tail(shocks, level)[0] - pooled[0]) / (own[0] - pooled[0]))
    return pooled + share * (own - pooled)
