"""Delta-normal and delta-gamma risk, split by underlying.

With normal returns r of covariance C, the P&L is decay + Σ (delta r + gamma r² / 2), where delta is
scaled by spot and gamma by spot². Each function returns Euler contributions: a row for each
underlying, and columns VaR and ES, whose sums are the risk of the book.
"""

import numpy as np
import pandas as pd

from skvar.core._typing import Floats
from skvar.derivatives._book import Holdings
from skvar.derivatives._calendar import horizon_years
from skvar.derivatives._market import Market
from skvar.measures._cornish_fisher import cornish_fisher_tail
from skvar.measures._distributions import normal_tail

_SKEW_STEP = 1e-4


def delta_normal(delta: Floats, covariance: Floats, quantile: float) -> Floats:
    """Delta-normal: the linear term alone."""
    variances = delta * (covariance @ delta)
    if variances.sum() <= 0:
        return np.zeros((len(delta), 2))
    return -np.outer(variances / np.sqrt(variances.sum()), normal_tail(quantile))


def delta_gamma(
    delta: Floats, gamma: Floats, decay: Floats, covariance: Floats, quantile: float
) -> Floats:
    """Cornish-Fisher on the first three cumulants, each written as a sum over underlyings."""
    c_delta, gamma_c = covariance @ delta, gamma[:, None] * covariance
    means = decay + np.diag(gamma_c) / 2
    variances = delta * c_delta + np.diag(gamma_c @ gamma_c) / 2
    thirds = 2 * delta * (covariance @ (gamma * c_delta)) + gamma * c_delta**2
    thirds += np.diag(gamma_c @ gamma_c @ gamma_c)
    if variances.sum() <= 0:
        return -np.outer(means, np.ones(2))
    sigma = np.sqrt(variances.sum())
    skew = thirds.sum() / sigma**3
    lower, tail, upper = np.column_stack(
        cornish_fisher_tail(quantile, skew + _SKEW_STEP * np.array([-1, 0, 1]))
    )
    # How the skewness moves as each underlying's positions grow; these sum to zero.
    skews = 3 * (thirds / sigma**3 - skew * variances / sigma**2)
    slope = (upper - lower) / (2 * _SKEW_STEP)
    return -(means[:, None] + np.outer(variances / sigma, tail) + np.outer(sigma * skews, slope))


class Expansion:
    """Both methods for a book, whose risk factors are its spots and its exchange rates.

    `values` are today's, by underlying and in the book's currency. A foreign value is also a
    position in its exchange rate, and gets its share of that rate's contribution.
    """

    def __init__(
        self, holdings: Holdings, values: Floats, scenarios: pd.DataFrame, horizon: float | None
    ) -> None:
        market, names = holdings.market, list(holdings.positions)
        pairs = [pair[0] for pair in holdings.exchange.values() if pair]
        factors = [name for name in market.underlyings if name in names or name in pairs]
        self._own = np.array([[name == f for f in factors] for name in names], dtype=float)
        self._foreign = np.zeros_like(self._own)
        for row, pair in enumerate(holdings.exchange.values()):
            if pair:
                self._foreign[row, factors.index(pair[0])] = pair[1] * values[row]
        self._spots = market.spot[factors].to_numpy()
        self._covariance = _covariance(market, factors, scenarios, horizon)

    def linear(self, delta: Floats, quantile: float) -> Floats:
        """Delta-normal, from each underlying's delta."""
        exposures = self._exposures(delta)
        return self._shares(exposures) @ delta_normal(exposures.sum(0), self._covariance, quantile)

    def quadratic(self, delta: Floats, gamma: Floats, decay: Floats, quantile: float) -> Floats:
        """Delta-gamma, from each underlying's delta, gamma, and change in value by ageing."""
        exposures, gammas = self._exposures(delta), gamma @ self._own * self._spots**2
        parts = delta_gamma(exposures.sum(0), gammas, 0 * gammas, self._covariance, quantile)
        return self._shares(exposures) @ parts - decay[:, None]

    def _exposures(self, delta: Floats) -> Floats:
        return delta[:, None] * self._own * self._spots + self._foreign

    def _shares(self, exposures: Floats) -> Floats:
        """Each underlying's share in each factor."""
        totals = exposures.sum(axis=0)
        return np.divide(exposures, totals, out=self._own.copy(), where=totals != 0)


def _covariance(
    market: Market, names: list[str], scenarios: pd.DataFrame, horizon: float | None
) -> Floats:
    """The covariance of the spots' simple returns."""
    if horizon is None:
        spot = market.spot[names]
        spots = scenarios.rename(columns=str).reindex(columns=names).astype(float).fillna(spot)
        return (spots / spot).cov(ddof=0).to_numpy()
    rows = [market.underlyings.index(name) for name in names]
    widths = market.to_frame()["volatility"].to_numpy() * np.sqrt(horizon_years(horizon))
    return (market._correlations() * np.outer(widths, widths))[np.ix_(rows, rows)]
