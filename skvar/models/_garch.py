"""GARCH and GJR-GARCH."""

import warnings
from typing import Any

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from skvar.core._base import ReturnsEstimator
from skvar.core._exceptions import DataWarning
from skvar.core._guards import warn_if_too_few
from skvar.core._rows import Rows
from skvar.core._sklearn import COUNT, StrOptions
from skvar.core._smoothing import memory_of
from skvar.core._typing import Floats
from skvar.measures._distributions import normal_tail, skewt_quantile, skewt_tail
from skvar.measures._sample import sample_tail
from skvar.solvers._garch import (
    GarchFit,
    advance,
    fit_garch,
    garch_variances,
    persistence_of,
    recursion_of,
)

# Paths are simulated from these values of sqrt(omega / variance), which always lies in (0, 1].
# A forecast interpolates between them, so it needs no simulation of its own.
_START_GRID = np.array([1e-6, 0.04, 0.08, 0.12, 0.17, 0.23, 0.3, 0.4, 0.55, 0.75, 1.0])
# So many zeros in a row are a halt in trading, not a quiet market.
_STALE_RUN = 20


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
    loglikelihood_ : float
        The log-likelihood of all the returns in `X` and `y`.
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

        residuals = None
        if self.distribution == "empirical":
            variance = garch_variances(returns, self.params_, self._first_variance)[:-1]
            residuals = (returns - self.params_["mu"]) / np.sqrt(variance)
        # The quantile and tail mean in standard deviations, for each start on the grid.
        if self.horizon == 1:
            self._tails = np.tile(self._shock_tail(residuals), (len(_START_GRID), 1))
        else:
            self._tails = self._simulated_tails(self._shock_table(residuals))

    def _shock_tail(self, residuals: Floats | None) -> tuple[float, float]:
        if residuals is not None:
            return sample_tail(residuals, self.quantile)
        if self.distribution == "normal":
            return normal_tail(self.quantile)
        return skewt_tail(self.quantile, self.params_["dof"], self.params_.get("skew", 0.0))

    def _shock_table(self, residuals: Floats | None) -> Floats:
        """One shock from each of `n_paths` slices of equal probability."""
        levels = (np.arange(self.n_paths) + 0.5) / self.n_paths
        if residuals is not None:
            return np.sort(residuals)[(levels * len(residuals)).astype(int)]
        scores = special.ndtri(levels)
        if self.distribution == "normal":
            return scores
        # The t quantile is slow, and smooth as a function of the normal one.
        nodes = np.linspace(scores[0], scores[-1], 500)
        shape = self.params_["dof"], self.params_.get("skew", 0.0)
        return np.interp(scores, nodes, skewt_quantile(special.ndtr(nodes), *shape))

    def _simulated_tails(self, shocks: Floats) -> Floats:
        warn_if_too_few(self.n_paths, self.quantile, "paths")
        random = check_random_state(self.random_state)
        starts = self.params_["omega"] / _START_GRID**2
        variance = np.repeat(starts[:, None], len(shocks), axis=1)
        total = np.zeros_like(variance)
        for _ in range(self.horizon):
            advance(random.permutation(shocks), *recursion_of(self.params_), variance, total)
        tails = np.array([sample_tail(sums, self.quantile) for sums in total])
        return tails / np.sqrt(summed_variance(starts, self.params_, self.horizon))[:, None]

    def _predict_tail(self, rows: Rows) -> tuple[Floats, Floats]:
        returns = self._returns(rows, memory_of(min(self.params_["beta"], 0.99)))
        variance = garch_variances(returns, self.params_, self._first_variance)[-len(rows) :]
        spread = np.sqrt(summed_variance(variance, self.params_, self.horizon))
        start = np.sqrt(self.params_["omega"] / variance)
        drift = self.horizon * self.params_["mu"]
        bound, mean = (drift + spread * np.interp(start, _START_GRID, t) for t in self._tails.T)
        return bound, mean


def fit_or_warn(
    returns: Floats, asymmetric: bool, distribution: str, resume: Floats | None
) -> GarchFit:
    """Fit a GARCH model, and warn if the search did not converge or zeros distort the fit."""
    fit = fit_garch(returns, asymmetric, distribution, resume)
    if not fit.converged:
        warnings.warn(
            "The GARCH likelihood did not reach a maximum; the best parameters found are used. "
            "Look for long runs of equal returns, or too few rows.",
            ConvergenceWarning,
            stacklevel=4,
        )
    if message := _zeros_warning(returns, distribution):
        warnings.warn(message, DataWarning, stacklevel=4)
    return fit


def _zeros_warning(returns: Floats, distribution: str) -> str | None:
    """A warning if there are many zeros: a density that narrows onto them wins the likelihood."""
    moves = np.flatnonzero(returns != 0)
    if distribution != "normal" and 3 * len(moves) < 2 * len(returns):
        return (
            "Over a third of the returns are 0, so a t fitted by GARCH shrinks onto them and VaR "
            'may be far too low. Use GARCHVaR(distribution="empirical"), or HistoricalVaR.'
        )
    pauses = np.diff(np.concatenate([[-1], moves, [len(returns)]])) - 1
    if pauses.max() >= _STALE_RUN:
        return (
            f"The returns are 0 for {_STALE_RUN} rows or more on end, which distorts a GARCH fit. "
            "Leave out the days without trading."
        )
    return None


def summed_variance(variance: Floats, params: dict[str, float], horizon: int) -> Floats:
    """The expected variance of the sum of `horizon` returns, given that of the first."""
    carried = persistence_of(params) ** np.arange(horizon)
    return variance * carried.sum() + params["omega"] * np.cumsum(carried[:-1]).sum()
