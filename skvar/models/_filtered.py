"""Any model, fitted on returns divided by their volatility."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skvar.core._bars import bar_positions
from skvar.core._distribution import QuantileFunction
from skvar.core._reach import predict_distribution
from skvar.core._rows import Rows
from skvar.core._sklearn import FRACTION, StrOptions
from skvar.core._smoothing import memory_of, root_mean_square
from skvar.core._typing import Floats
from skvar.models._garch import fit_or_warn
from skvar.models._horizon import (
    HorizonRule,
    echo,
    one_period_problem,
    summed_mean,
    summed_variance,
)
from skvar.models._wrappers import Wrapper, member_tail
from skvar.models._zeros import moving_share
from skvar.solvers._garch import garch_means, garch_variances

# Volatility is kept above this share of its training level. Otherwise the first return after a
# run of unchanged prices would be divided by almost zero.
_FLOOR = 0.05


class VolatilityFiltered(Wrapper):
    """Fit a model on standardised returns, and scale its forecasts by today's volatility.

    Around `HistoricalVaR` this is filtered historical simulation; around `ExtremeValueVaR`, the
    method of McNeil and Frey (2000). Each return is divided by the volatility forecast for it the
    day before. Only the first column of `X` and its bars are standardised, so to build features
    from standardised returns, wrap the whole pipeline.

    Parameters
    ----------
    estimator : estimator
        A skvar model, or a pipeline that ends in one. Its `quantile` is the level.
    volatility : {"ewma", "garch", "gjr"}, default="ewma"
        The model of volatility. "garch" and "gjr" maximise the normal likelihood.
    mean : {"constant", "ar1"}, default="constant"
        The mean that is taken out first: mu, or mu + ar1 times the return before, as in McNeil and
        Frey. For "ewma", mu is 0 and ar1 is found by least squares.
    decay : float, default=0.94
        For "ewma", the weight of yesterday's variance in today's.
    horizon : int, default=1
        Periods ahead. `estimator` always forecasts one period, and that forecast is scaled by
        simulated GJR-GARCH paths.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone.
    params_ : dict
        The filter, as mu, omega, alpha, gamma, beta and any ar1 of `GARCHVaR`.

    References
    ----------
    .. [1] Hull, J. and White, A. (1998). Incorporating volatility updating into the historical
           simulation method for value-at-risk. Journal of Risk, 1(1), 5-19.
    .. [2] McNeil, A. J. and Frey, R. (2000). Estimation of tail-related risk measures for
           heteroscedastic financial time series: an extreme value approach. Journal of Empirical
           Finance, 7(3-4), 271-300.

    Examples
    --------
    >>> import skvar
    >>> returns = skvar.to_returns(skvar.data.load_sp500())
    >>> model = VolatilityFiltered(skvar.HistoricalVaR(window=1000), volatility="gjr")
    >>> round(float(skvar.forecast(model, returns).VaR), 2)
    0.05
    """

    _parameter_constraints = {
        **Wrapper._parameter_constraints,
        "volatility": [StrOptions({"ewma", "garch", "gjr"})],
        "mean": [StrOptions({"constant", "ar1"})],
        "decay": [FRACTION],
    }

    # Release 0.1.0 had no rule: its member forecast the whole horizon.
    _rule: HorizonRule | None = None

    def __init__(
        self,
        estimator: Any,
        *,
        volatility: str = "ewma",
        mean: str = "constant",
        decay: float = 0.94,
        horizon: int = 1,
    ) -> None:
        self.estimator = estimator
        self.volatility = volatility
        self.mean = mean
        self.decay = decay
        self.horizon = horizon

    def _fit(self, rows: Rows, y: Floats) -> None:
        returns = self._training_returns(rows, y)
        self._rule, y = one_period_problem(returns, y, self.quantile, self.horizon)
        moving = moving_share(returns)
        self._least_variance = (_FLOOR * root_mean_square(returns)) ** 2
        if self.volatility == "ewma":
            self.params_ = {"mu": 0.0, "omega": 0.0, "gamma": 0.0}
            self.params_ |= {"alpha": 1.0 - self.decay, "beta": float(self.decay)}
            if self.mean == "ar1":
                self.params_["ar1"] = float(returns[1:] @ returns[:-1] / (returns @ returns or 1.0))
            moves = returns if moving == 1 else returns[returns != 0]
            self._first_variance = float(np.mean(moves[: memory_of(self.decay)] ** 2))
        else:
            resume = getattr(self, "_resume", None) if self._keeps_members else None
            fit = fit_or_warn(
                returns, self.volatility == "gjr", "normal", resume, ar1=self.mean == "ar1"
            )
            self.params_, self._first_variance, _, _, self._resume = fit
        if moving < 1:
            # Without a mean, a return of 0 is still 0 for the member.
            self.params_.pop("ar1", None)
            self.params_ |= {"mu": 0.0, "moving": moving}

        values, drift, scale = self._standardise(rows, rows.returns)
        self._fit_member(rows, values, (y - drift) / scale, horizon=1)

    def _standardise(self, rows: Rows, returns: Floats) -> tuple[Floats, Floats, Floats]:
        """The standardised rows, and after each the outcome's mean and volatility per period."""
        variance = garch_variances(returns, self.params_, self._first_variance)[-len(rows) - 1 :]
        variance = np.maximum(variance, self._least_variance)
        mean = garch_means(returns, self.params_)[-len(rows) - 1 :]
        values = rows.values.copy()
        values[:, 0] -= mean[:-1]
        values[:, [0, *bar_positions(rows.columns)[:3]]] /= np.sqrt(variance[:-1, None])
        periods = self.horizon if self._rule is None else 1
        ahead = summed_variance(variance[1:], self.params_, periods)
        return values, summed_mean(mean[1:], self.params_, periods), np.sqrt(ahead / periods)

    def _forecast(self, rows: Rows, ask: Callable[[Any, Any], Floats]) -> Floats:
        values, drift, scale = self._standardise(rows, self._returns(rows))
        around = scale * ask(self.estimator_, rows.labelled(values))
        if self._rule is None:
            return drift + around
        usual, passing = self._split_drift(drift)
        tail = self._rule.tail(usual + around[0], usual + around[-1])
        return passing + np.array(tail)[: len(around)]

    def _adjusted_distribution(self, rows: Rows) -> QuantileFunction | None:
        values, drift, scale = self._standardise(rows, self._returns(rows))
        X = rows.labelled(values)
        if self._rule is None:
            shocks = predict_distribution(self.estimator_, X)
            return shocks and (lambda levels: drift + scale * shocks(levels))
        usual, passing = self._split_drift(drift)
        sums = self._rule.quantile_function(*(usual + scale * member_tail(self.estimator_, X)))
        return lambda levels: passing + sums(levels)

    def _split_drift(self, drift: Floats) -> tuple[float, Floats]:
        """The usual mean, and what an AR(1) adds over the horizon, which is no volatility."""
        usual = self.params_["mu"] / (1 - self.params_.get("ar1", 0.0))
        return usual, (drift - usual) * echo(self.params_, self.horizon)
