"""VaR and ES from the moments of recent returns."""

import math
import warnings
from numbers import Integral, Real

import numpy as np
from scipy import optimize, special

from skvar.core._base import ReturnsEstimator
from skvar.core._distribution import QuantileFunction, tail_of
from skvar.core._exceptions import BoundWarning, SkvarWarning
from skvar.core._jit import as_kernel_array
from skvar.core._rows import Rows
from skvar.core._sklearn import Interval, StrOptions
from skvar.core._typing import Floats
from skvar.measures._cornish_fisher import cornish_fisher_deviation, cornish_fisher_tail
from skvar.measures._distributions import normal_tail, skewt_quantile, student_tail
from skvar.models._zeros import moving_share, warn_if_mostly_zeros, with_zeros
from skvar.solvers._rolling import rolling_moments

# Near 2 degrees of freedom the quantiles of a t with variance 1 shrink to 0. At 500 it is normal.
_DOF_RANGE = (2.5, 500.0)
# The rows that a standard deviation needs before it can standardise the next return.
_WARM_UP = 30


class ParametricVaR(ReturnsEstimator):
    """The variance-covariance method: a fixed shape, scaled by the standard deviation.

    The quantile is h μ + √h σ z, with σ the sample standard deviation (n - 1) of the window that
    ends at each row, and z the quantile of a distribution with variance 1. ES is the mean of that
    same distribution's tail.

    Parameters
    ----------
    quantile : float, default=0.01
        The tail probability: 0.01 for 99% VaR.
    distribution : {"normal", "t", "cornish_fisher"}, default="normal"
        `"cornish_fisher"` corrects the normal for each window's skewness and kurtosis, and is
        rearranged where the expansion is not monotone. `fit` warns if the latest window is too far
        from normal for this correction.
    window : int or None, default=250
        The number of returns. None uses all of them up to each row.
    mean : {"zero", "estimated"}, default="zero"
        Whether μ is 0 or the window's mean.
    dof : float, optional
        The t's degrees of freedom, above 2. By default they maximise the likelihood of each
        training return given the window before it, between 2.5 and 500. If over a tenth of the
        returns are 0, the fitted t describes the others, and 0 has a probability of its own.
    horizon : int, default=1
        Periods ahead, by the square root of time.

    Attributes
    ----------
    dof_ : float or None
        The degrees of freedom in use; None for the other distributions.

    References
    ----------
    .. [1] McNeil, A. J., Frey, R. and Embrechts, P. (2015). Quantitative Risk Management: Concepts,
           Techniques and Tools, revised edition. Princeton University Press.
    .. [2] Cornish, E. A. and Fisher, R. A. (1938). Moments and cumulants in the specification of
           distributions. Review of the International Statistical Institute, 5(4), 307-320.
    .. [3] Chernozhukov, V., Fernández-Val, I. and Galichon, A. (2010). Rearranging
           Edgeworth-Cornish-Fisher expansions. Economic Theory, 42(2), 419-435.

    Examples
    --------
    >>> import skvar
    >>> X, y = skvar.make_xy([0.01, -0.01] * 200)
    >>> ParametricVaR().fit(X, y).predict_risk(X).iloc[-1].round(4).tolist()
    [0.0233, 0.0267]
    """

    _parameter_constraints = {
        **ReturnsEstimator._parameter_constraints,
        "distribution": [StrOptions({"normal", "t", "cornish_fisher"})],
        "window": [Interval(Integral, 2, None, closed="left"), None],
        "mean": [StrOptions({"zero", "estimated"})],
        "dof": [Interval(Real, 2, None, closed="neither"), None],
    }

    _moving = 1.0

    def __init__(
        self,
        *,
        quantile: float = 0.01,
        distribution: str = "normal",
        window: int | None = 250,
        mean: str = "zero",
        dof: float | None = None,
        horizon: int = 1,
    ) -> None:
        self.quantile = quantile
        self.distribution = distribution
        self.window = window
        self.mean = mean
        self.dof = dof
        self.horizon = horizon

    def _fit(self, rows: Rows, y: Floats) -> None:
        returns, self._moving = self._training_returns(rows, y), 1.0
        self.dof_: float | None = None
        if self.distribution == "t" and self.dof is None:
            self._moving = moving_share(returns)
            self.dof_ = _likeliest_dof(self._shocks(returns))
            return
        warn_if_mostly_zeros(self, returns)
        if self.distribution == "t" and self.dof is not None:
            self.dof_ = float(self.dof)
        elif self.distribution == "cornish_fisher":
            _warn_if_broken_down(*self._moments(returns)[2:, -1])

    def _moments(self, returns: Floats) -> Floats:
        moments = rolling_moments(as_kernel_array(returns), int(self.window or len(returns)))
        if self.mean == "zero":
            moments[0] = 0.0
        return moments

    def _shocks(self, returns: Floats) -> Floats:
        """Each move, standardised by the window before it."""
        returns = returns if self._moving == 1 else returns[returns != 0]
        first = min(_WARM_UP, len(returns) // 2)
        mean, deviation = self._moments(returns)[:2, first:-1]
        moving = deviation > 0
        return (returns[first + 1 :] - mean)[moving] / deviation[moving]

    def _predict_tail(self, rows: Rows) -> tuple[Floats, Floats]:
        if self._moving < 1:
            return tail_of(self._quantile_function(rows), self.quantile)
        returns = self._returns(rows)
        mean, deviation, skewness, kurtosis = self._moments(returns)[:, -len(rows) :]
        if self.distribution == "cornish_fisher":
            bound, tail_mean = cornish_fisher_tail(self.quantile, skewness, kurtosis)
        elif self.distribution == "t":
            bound, tail_mean = student_tail(self.quantile, self.dof_)
        else:
            bound, tail_mean = normal_tail(self.quantile)
        drift, spread = self.horizon * mean, math.sqrt(self.horizon) * deviation
        return drift + spread * bound, drift + spread * tail_mean

    def _quantile_function(self, rows: Rows) -> QuantileFunction:
        returns = self._returns(rows)
        mean, deviation, skewness, kurtosis = self._moments(returns)[:, -len(rows) :]
        # The probability that the sum is not 0, and its moments in that case.
        moving = 1 - (1 - self._moving) ** self.horizon
        drift, spread = self.horizon * mean / moving, math.sqrt(self.horizon / moving) * deviation

        def quantiles(levels: Floats) -> Floats:
            if self.distribution == "cornish_fisher":
                return drift + spread * cornish_fisher_tail(levels, skewness, kurtosis)[0]
            if self.dof_ is None:
                return drift + spread * special.ndtri(levels)
            return drift + spread * skewt_quantile(levels, self.dof_, 0.0)

        return with_zeros(quantiles, moving)


def _warn_if_broken_down(skewness: float, kurtosis: float) -> None:
    if cornish_fisher_deviation(skewness, kurtosis) > 3:
        warnings.warn(
            f"The latest window has too high a kurtosis for Cornish-Fisher: at {kurtosis:.0f}, the "
            'expansion is over three times as wide as the returns. Use distribution="t".',
            SkvarWarning,
            stacklevel=4,
        )


def _likeliest_dof(shocks: Floats) -> float:
    """The maximum-likelihood degrees of freedom of a t with variance 1: the root of the score."""

    def score(dof: float) -> float:
        ratio = shocks**2 / (dof - 2)
        constant = special.digamma((dof + 1) / 2) - special.digamma(dof / 2) - 1 / (dof - 2)
        return constant + np.mean((dof + 1) / (dof - 2) * ratio / (1 + ratio) - np.log1p(ratio))

    fewest, most = _DOF_RANGE
    if len(shocks) == 0 or score(most) >= 0:
        return most
    if score(fewest) > 0:
        return optimize.brentq(score, fewest, most)
    warnings.warn(
        f"The fit of the t ended on its bound of {fewest} degrees of freedom: the tail is too "
        "heavy for it, and VaR may be too low. Use HistoricalVaR or ExtremeValueVaR.",
        BoundWarning,
        stacklevel=4,
    )
    return fewest
