"""What the models built on GARCH volatility share."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skvar.core._exceptions import DataWarning
from skvar.core._typing import Floats
from skvar.solvers._garch import GarchFit, fit_garch, persistence_of

# So many zeros in a row are a halt in trading, not a quiet market.
_STALE_RUN = 20


def fit_or_warn(
    returns: Floats, asymmetric: bool, distribution: str, resume: Floats | None
) -> GarchFit:
    """Fit a GARCH model, and warn if the search did not settle or zeros misled it."""
    fit = fit_garch(returns, asymmetric, distribution, resume)
    if not fit.converged:
        warnings.warn(
            "The GARCH likelihood did not reach a maximum; the best parameters found are used. "
            "Look for long runs of equal returns, or too few rows.",
            ConvergenceWarning,
            stacklevel=4,
        )
    if doubt := _doubt_of_zeros(returns, distribution):
        warnings.warn(doubt, DataWarning, stacklevel=4)
    return fit


def _doubt_of_zeros(returns: Floats, distribution: str) -> str | None:
    """The likelihood grows without limit as a density closes in on repeated values."""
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
