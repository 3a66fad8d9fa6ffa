"""GARCH and GJR-GARCH."""

import warnings
from typing import Any

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from skvar.core._base import ReturnsEstimator
from skvar.core._distribution import QuantileFunction, tail_of
from skvar.core._exceptions import SkvarWarning
from skvar.core._guards import warn_if_too_few
from skvar.core._rows import Rows
from skvar.core._sklearn import COUNT, StrOptions
from skvar.core._smoothing import memory_of
from skvar.core._typing import Floats
from skvar.measures._distributions import normal_tail, skewt_quantile, skewt_tail
from skvar.measures._sample import sample_quantiles, sample_tail
from skvar.models._horizon import (
    STARTS,
    even_shocks,
    quantiles_by_start,
    quantiles_of_sum,
    simulate_sums,
    tail_of_sum,
    tails_by_start,
)
from skvar.models._zeros import fit_moves, mean_of, residuals_of, warn_of_halt, with_zeros
from skvar.solvers._garch import GarchFit, garch_variances, shapes_on_bound


class GARCHVaR(ReturnsEstimator):
    """GARCH(1,1) or GJR-GARCH with a constant mean, by maximum likelihood.

    With e = return - mu, tomorrow's variance is omega + (alpha + gamma 1{e < 0}) e² + beta times
    today's. Before the first row, e² and the variance are the mean of e² in training.

    Parameters
    ----------
    quantile : float, default=0.01
        The tail probability: 0.01 for 99% VaR.
    asymmetric : bool, default=True
        Estimate gamma (Glosten, Jagannathan and Runkle, 1993). False holds it at 0.
    distribution : {"skewt", "t", "normal", "empirical"}, default="skewt"
        The distribution of e / σ. "skewt" is the skewed t of Hansen (1994). "empirical" fits the
        normal likelihood and takes the tail from its residuals.
    horizon : int, default=1
        Periods ahead. Beyond one, the sum of the returns is simulated path by path.
    n_paths : int, default=50_000
        The number of those paths.
    warm_start : bool, default=False
        Start the search from the last fit.
    random_state : int, RandomState or None, default=0
        The seed of the simulated paths.

    Attributes
    ----------
    params_ : dict
        mu, omega, alpha, gamma and beta in the data's units; dof and skew where they apply.
        If over a tenth of the returns are 0, these describe the other returns, and `moving` is
        the probability of such a return.
    loglikelihood_ : float
        The log-likelihood of the returns in `X` and `y`; with `moving`, of those that are not 0.
    converged_ : bool
        Whether the search reached a maximum.

    References
    ----------
    .. [1] Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal
           of Econometrics, 31(3), 307-327.
    .. [2] Glosten, L. R., Jagannathan, R. and Runkle, D. E. (1993). On the relation between the
           expected value and the volatility of the nominal excess return on stocks. Journal of
           Finance, 48(5), 1779-1801.
    .. [3] Hansen, B. E. (1994). Autoregressive conditional density estimation. International
           Economic Review, 35(3), 705-730.

    Examples
    --------
    >>> import skvar
    >>> X, y = skvar.make_xy(skvar.to_returns(skvar.data.load_sp500()))
    >>> round(GARCHVaR().fit(X, y).params_["beta"], 1)
    0.9
    """

    _parameter_constraints = {
        **ReturnsEstimator._parameter_constraints,
        "asymmetric": ["boolean"],
        "distribution": [StrOptions({"skewt", "t", "normal", "empirical"})],
        "n_paths": [COUNT],
        "warm_start": ["boolean"],
        "random_state": ["random_state"],
    }

    _residuals: Floats | None = None

    def __init__(
        self,
        *,
        quantile: float = 0.01,
        asymmetric: bool = True,
        distribution: str = "skewt",
        horizon: int = 1,
        n_paths: int = 50_000,
        warm_start: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.quantile = quantile
        self.asymmetric = asymmetric
        self.distribution = distribution
        self.horizon = horizon
        self.n_paths = n_paths
        self.warm_start = warm_start
        self.random_state = random_state

    def _fit(self, rows: Rows, y: Floats) -> None:
        returns = self._training_returns(rows, y)
        family = "normal" if self.distribution == "empirical" else self.distribution
        resume = getattr(self, "_resume", None) if self.warm_start else None
        fit = fit_or_warn(returns, self.asymmetric, family, resume)
        self.params_, self._first_variance, self.loglikelihood_, self.converged_, self._resume = fit

        self._residuals = None
        if self.distribution == "empirical" or self._resume is None:
            self._residuals = np.sort(residuals_of(returns, self.params_, self._first_variance))
        # The quantile and tail mean in standard deviations, for each starting variance.
        if self.horizon == 1:
            self._tails = np.tile(self._shock_tail(), (len(STARTS), 1))
        else:
            warn_if_too_few(self.n_paths, self.quantile, "paths")
            random = check_random_state(self.random_state)
            sums = simulate_sums(self.params_, self._even_shocks(), self.horizon, random)
            self._tails, self._table = tails_by_start(sums, self.quantile), quantiles_by_start(sums)

    def _shocks(self, levels: Floats) -> Floats:
        """The quantiles of e / σ."""
        if self._residuals is not None:
            return sample_quantiles(self._residuals, levels)
        if self.distribution == "normal":
            return special.ndtri(levels)
        return skewt_quantile(levels, self.params_["dof"], self.params_.get("skew", 0.0))

    def _shock_tail(self) -> tuple[float, float]:
        if self._residuals is not None:
            return sample_tail(self._residuals, self.quantile)
        if self.distribution == "normal":
            return normal_tail(self.quantile)
        return skewt_tail(self.quantile, self.params_["dof"], self.params_.get("skew", 0.0))

    def _even_shocks(self) -> Floats:
        if self._residuals is None:
            return even_shocks(self._shocks, self.n_paths)
        return self._shocks((np.arange(self.n_paths) + 0.5) / self.n_paths)

    def _variance(self, rows: Rows) -> Floats:
        returns = self._returns(rows, memory_of(min(self.params_["beta"], 0.99)))
        return garch_variances(returns, self.params_, self._first_variance)[-len(rows) :]

    def _predict_tail(self, rows: Rows) -> tuple[Floats, Floats]:
        if self.horizon == 1 and "moving" in self.params_:
            return tail_of(self._quantile_function(rows), self.quantile)
        drift = self.horizon * mean_of(self.params_)
        around = tail_of_sum(self._tails, self.params_, self._variance(rows), self.horizon)
        return drift + around[0], drift + around[1]

    def _quantile_function(self, rows: Rows) -> QuantileFunction:
        variance, params = self._variance(rows), self.params_
        if self.horizon == 1:
            return with_zeros(
                lambda levels: params["mu"] + np.sqrt(variance) * self._shocks(levels),
                params.get("moving", 1.0),
            )
        around = quantiles_of_sum(self._table, params, variance, self.horizon)
        return lambda levels: self.horizon * mean_of(params) + around(levels)


def fit_or_warn(
    returns: Floats, asymmetric: bool, distribution: str, resume: Floats | None
) -> GarchFit:
    """Fit a GARCH model, and warn if the search did not end well or trading was halted."""
    fit = fit_moves(returns, asymmetric, distribution, resume)
    if not fit.converged:
        warnings.warn(
            "The GARCH likelihood did not reach a maximum; the best parameters found are used. "
            "Look for long runs of equal returns, or too few rows.",
            ConvergenceWarning,
            stacklevel=4,
        )
    for name in shapes_on_bound(fit.params):
        warnings.warn(
            f"The GARCH fit ended on its bound: {name} is {fit.params[name]:.3g}. The t does not "
            'fit these returns, so VaR may be far off. Use GARCHVaR(distribution="empirical").',
            SkvarWarning,  # bound
            stacklevel=4,
        )
    warn_of_halt(returns)
    return fit
