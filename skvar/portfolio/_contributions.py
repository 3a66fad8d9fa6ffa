"""Euler's split of a portfolio's VaR and ES among its assets."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import check_choice, check_count, check_tail
from skvar.core._guards import warn_if_too_few
from skvar.core._typing import Floats
from skvar.data._returns import weighted_assets
from skvar.measures._distributions import normal_tail
from skvar.measures._sample import sample_tail
from skvar.portfolio._covariance import covariance_of, drift_of


def risk_contributions(
    returns: Any,
    weights: Any,
    *,
    quantile: float = 0.01,
    method: str = "historical",
    horizon: int = 1,
    covariance: Any = "sample",
    mean: str = "zero",
    decay: float = 0.94,
    neighbors: int = 0,
) -> pd.DataFrame:
    """Each asset's marginal and component VaR and ES.

    A marginal is the derivative of the portfolio's risk by the asset's weight. A component is the
    marginal times the weight: components sum to the portfolio's risk, and a hedge's is negative.

    Parameters
    ----------
    returns : DataFrame or array
        Oldest row first, one column for each asset. Every row is used.
    weights : mapping, Series or sequence
        By name or by position, as fractions or as money. Shorts are negative.
    quantile : float, default=0.01
        The tail probability.
    method : {"historical", "parametric"}, default="historical"
        `"historical"` splits the `value_at_risk` and `expected_shortfall` of the portfolio's
        returns; scenarios tied at the VaR count equally. `"parametric"` splits the result of
        `variance_covariance`.
    horizon : int, default=1
        Periods ahead, by the square root of time, as in `HistoricalVaR` and `ParametricVaR`.
    covariance : {"sample", "ledoit_wolf", "ewma"}, DataFrame or array, default="sample"
        For `"parametric"`, as in `variance_covariance`.
    mean : {"zero", "estimated"}, default="zero"
        For `"parametric"`, as in `variance_covariance`.
    decay : float, default=0.94
        For `"parametric"`, as in `variance_covariance`.
    neighbors : int, default=0
        For `"historical"`. The split of VaR comes from one scenario, so it is noisy. This smooths
        it with up to this many of the next worse and next better scenarios. The components still
        sum to the VaR.

    Returns
    -------
    DataFrame
        For each asset: `weight`, `marginal_VaR`, `component_VaR`, `marginal_ES`, `component_ES`.

    References
    ----------
    .. [1] Hallerbach, W. G. (2003). Decomposing portfolio value-at-risk: a general analysis.
           Journal of Risk, 5(2), 1-18.
    .. [2] Tasche, D. (2002). Expected shortfall and beyond. Journal of Banking & Finance, 26(7),
           1519-1533.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-4, -2, 1, 3], "B": [2, -2, 0, 1]})
    >>> risk_contributions(returns, {"A": 1, "B": 0.5}, quantile=0.5)[["component_ES"]]
       component_ES
    A           3.0
    B           0.0
    """
    level = check_tail(quantile)
    check_choice(method, "method", ("historical", "parametric"))
    check_count(horizon, "horizon")
    check_count(neighbors, "neighbors", minimum=0)
    frame, vector = weighted_assets(returns, weights)
    if method == "parametric":
        if neighbors:
            raise ValueError('neighbors applies to method="historical" only.')
        matrix, drift = covariance_of(frame, covariance, decay), drift_of(frame, mean)
        var, es = _normal_marginals(matrix, drift, vector, level, horizon)
    else:
        if not (isinstance(covariance, str) and (covariance, mean) == ("sample", "zero")):
            raise ValueError('covariance and mean apply to method="parametric" only.')
        warn_if_too_few(len(frame), level)
        marginals = _scenario_marginals(frame.to_numpy(np.float64), vector, level, neighbors)
        var, es = math.sqrt(horizon) * np.array(marginals)
    columns = {
        "weight": vector,
        "marginal_VaR": var,
        "component_VaR": vector * var,
        "marginal_ES": es,
        "component_ES": vector * es,
    }
    return pd.DataFrame(columns, index=frame.columns) + 0.0


def _normal_marginals(
    covariance: Floats, drift: Floats, weights: Floats, quantile: float, horizon: int
) -> tuple[Floats, Floats]:
    """The gradients of the normal VaR and ES. A portfolio with no variance has only its drift."""
    exposure = covariance @ weights
    variance = weights @ exposure
    slope = exposure * math.sqrt(horizon / variance) if variance > 0 else 0.0 * exposure
    bound, tail_mean = normal_tail(quantile)
    return -horizon * drift - bound * slope, -horizon * drift - tail_mean * slope


def _scenario_marginals(
    scenarios: Floats, weights: Floats, quantile: float, neighbors: int
) -> tuple[Floats, Floats]:
    total = scenarios @ weights
    bound = sample_tail(total, quantile)[0]
    at_bound = scenarios[total == bound].mean(axis=0)
    beyond = scenarios[total < bound]
    tail_mean = at_bound + (beyond - at_bound).sum(axis=0) / (len(total) * quantile)
    reach = min(neighbors, len(beyond))
    if reach:
        ordered = np.sort(total)
        low, high = ordered[len(beyond) - reach], ordered[: len(beyond) + reach + 1][-1]
        near = (total >= low) & (total <= high)
        # Regress each asset on the portfolio near the VaR. The fitted values sum to the VaR.
        centre, offset = total[near].mean(), total[near] - total[near].mean()
        local = scenarios[near].mean(axis=0)
        comovement = offset @ (scenarios[near] - local)
        at_bound = local + (bound - centre) * comovement / (offset @ offset)
    return -at_bound, -tail_mean
