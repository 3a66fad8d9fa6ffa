"""What the models built on GARCH volatility share."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skvar.core._typing import Floats
from skvar.solvers._garch import GarchFit, fit_garch, persistence_of


def fit_or_warn(
    returns: Floats, asymmetric: bool, distribution: str, resume: Floats | None
) -> GarchFit:
    """Fit a GARCH model, and warn if the search did not settle."""
    fit = fit_garch(returns, asymmetric, distribution, resume)
    if not fit.converged:
        warnings.warn(
            "The GARCH likelihood did not reach a maximum; the best parameters found are used. "
            "Look for long runs of equal returns, or too few rows.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return fit


def summed_variance(variance: Floats, params: dict[str, float], horizon: int) -> Floats:
    """The expected variance of the sum of `horizon` returns, given that of the first."""
    carried = persistence_of(params) ** np.arange(horizon)
    return variance * carried.sum() + params["omega"] * np.cumsum(carried[:-1]).sum()
