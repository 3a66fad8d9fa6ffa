"""Portfolio VaR and ES from a covariance matrix, in closed form and by simulation."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import check_choice, check_count, check_number, check_tail
from skvar.core._guards import warn_if_too_few
from skvar.data._returns import weighted_assets
from skvar.measures._distributions import normal_tail, student_tail
from skvar.measures._sample import risk_pair, sample_tail
from skvar.portfolio._covariance import covariance_of, drift_of


def variance_covariance(
    returns: Any,
    weights: Any,
    *,
    quantile: float = 0.01,
    horizon: int = 1,
    covariance: Any = "sample",
    mean: str = "zero",
    decay: float = 0.94,
    distribution: str = "normal",
    dof: float = 5.0,
) -> pd.Series:
    """VaR and ES of a portfolio from its variance: VaR = -(h w'μ + z √(h w'Σw)).

    Parameters
    ----------
    returns : DataFrame or array
        Oldest row first, one column for each asset. Every row is used.
    weights : mapping, Series or sequence
        By name or by position, as fractions or as money. Shorts are negative.
    quantile : float, default=0.01
        The tail probability.
    horizon : int, default=1
        Periods ahead, by the square root of time.
    covariance : {"sample", "ledoit_wolf", "ewma", "dcc"}, DataFrame or array, default="sample"
        A method of `estimate_covariance`, or the matrix for one period.
    mean : {"zero", "estimated"}, default="zero"
        Whether the expected returns are 0 or the sample means.
    decay : float, default=0.94
        For `"ewma"`, the weight of each row relative to the next.
    distribution : {"normal", "t"}, default="normal"
        The t is scaled to the same variance.
    dof : float, default=5.0
        The t's degrees of freedom, above 2.

    Returns
    -------
    Series
        `VaR` and `ES`, losses positive, in the units of the weights.

    References
    ----------
    .. [1] McNeil, A. J., Frey, R. and Embrechts, P. (2015). Quantitative Risk Management: Concepts,
           Techniques and Tools, revised edition. Princeton University Press.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-0.01, 0.0, 0.01], "B": [-0.03, 0.0, 0.03]})
    >>> variance_covariance(returns, {"A": 0.5, "B": 0.5}).round(4).tolist()
    [0.0465, 0.0533]
    """
    level, is_t = check_tail(quantile), _is_t(distribution, dof)
    drift, deviation = _moments(returns, weights, horizon, covariance, mean, decay)
    bound, tail_mean = student_tail(level, dof) if is_t else normal_tail(level)
    drift, deviation = horizon * drift, math.sqrt(horizon) * deviation
    return risk_pair(-drift - bound * deviation, -drift - tail_mean * deviation)


def monte_carlo(
    returns: Any,
    weights: Any,
    *,
    quantile: float = 0.01,
    horizon: int = 1,
    covariance: Any = "sample",
    mean: str = "zero",
    decay: float = 0.94,
    distribution: str = "normal",
    dof: float = 5.0,
    n_scenarios: int = 100_000,
    random_state: Any = 0,
) -> pd.Series:
    """VaR and ES of a portfolio whose assets follow a multivariate normal or t, by simulation.

    A scenario is the sum of `horizon` independent periods. So the t's tail gets thinner over a long
    horizon, which the square root of time in `variance_covariance` ignores. The portfolio's return
    is itself normal or t, so it is drawn directly, not asset by asset.

    Parameters
    ----------
    returns : DataFrame or array
        Oldest row first, one column for each asset. Every row is used.
    weights : mapping, Series or sequence
        By name or by position, as fractions or as money. Shorts are negative.
    quantile : float, default=0.01
        The tail probability: 0.01 for 99% VaR.
    horizon : int, default=1
        Periods ahead.
    covariance : {"sample", "ledoit_wolf", "ewma", "dcc"}, DataFrame or array, default="sample"
        A method of `estimate_covariance`, or the matrix for one period.
    mean : {"zero", "estimated"}, default="zero"
        Whether the expected returns are 0 or the sample means.
    decay : float, default=0.94
        For `"ewma"`, the weight of each row relative to the next.
    distribution : {"normal", "t"}, default="normal"
        The t is scaled to the same variance.
    dof : float, default=5.0
        The t's degrees of freedom, above 2.
    n_scenarios : int, default=100_000
        The number of simulated outcomes.
    random_state : int, Generator or None, default=0
        The seed of the random numbers.

    Returns
    -------
    Series
        `VaR` and `ES`, losses positive, in the units of the weights.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-0.01, 0.0, 0.01], "B": [-0.03, 0.0, 0.03]})
    >>> monte_carlo(returns, {"A": 0.5, "B": 0.5}, distribution="t").round(2).tolist()
    [0.05, 0.07]
    """
    level, is_t = check_tail(quantile), _is_t(distribution, dof)
    drift, deviation = _moments(returns, weights, horizon, covariance, mean, decay)
    warn_if_too_few(check_count(n_scenarios, "n_scenarios"), level, "scenarios")
    rng = np.random.default_rng(random_state)
    # A t is a normal with a random variance, drawn once in each period for all the assets.
    variance = np.zeros(n_scenarios)
    for _ in range(horizon):
        variance += (dof - 2) / rng.chisquare(dof, n_scenarios) if is_t else 1.0
    profits = horizon * drift + deviation * np.sqrt(variance) * rng.standard_normal(n_scenarios)
    bound, tail_mean = sample_tail(profits, level)
    return risk_pair(-bound, -tail_mean)


def _is_t(distribution: str, dof: float) -> bool:
    check_number(dof, "dof", above=2)
    return check_choice(distribution, "distribution", ("normal", "t")) == "t"


def _moments(
    returns: Any, weights: Any, horizon: int, covariance: Any, mean: str, decay: float
) -> tuple[float, float]:
    """The portfolio's mean and standard deviation over one period."""
    check_count(horizon, "horizon")
    frame, vector = weighted_assets(returns, weights)
    variance = float(vector @ covariance_of(frame, covariance, decay) @ vector)
    return float(vector @ drift_of(frame, mean)), math.sqrt(max(variance, 0.0))
