"""Standard errors and goodness of fit."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from skvar.core._base import pinball
from skvar.core._typing import Floats
from skvar.measures._sample import sample_tail


@dataclass(frozen=True, repr=False)
class Summary:
    """The coefficients of a model with their standard errors, as `summary()` returns them.

    Parameters
    ----------
    table : DataFrame
        One row for each coefficient: `coef`, `std_error`, `t` and the two-sided `pvalue`.
    pseudo_r2 : float
        One minus the ratio of the model's pinball loss to that of a constant quantile.
    quantile : float
        The level of that loss, at which a quantile model was fitted.
    n_rows : int
        The number of training rows.
    loglikelihood : float, optional
        For a model that was fitted by maximum likelihood.

    References
    ----------
    .. [1] Koenker, R. and Machado, J. A. F. (1999). Goodness of fit and related inference processes
           for quantile regression. Journal of the American Statistical Association, 94(448),
           1296-1310.
    .. [2] Hall, P. and Sheather, S. J. (1988). On the distribution of a studentized quantile.
           Journal of the Royal Statistical Society B, 50(3), 381-391.
    """

    table: pd.DataFrame
    pseudo_r2: float
    quantile: float
    n_rows: int
    loglikelihood: float | None = None

    def __repr__(self) -> str:
        head = f"quantile {self.quantile:g}, {self.n_rows} rows, pseudo-R² {self.pseudo_r2:.4f}"
        if self.loglikelihood is not None:
            head += f", log-likelihood {self.loglikelihood:.2f}"
        return f"{head}\n{self.table.to_string(float_format='{:.4g}'.format)}"


def summarise(
    coef: pd.Series,
    gradient: Floats,
    y: Floats,
    residual: Floats,
    quantile: float,
    covariance: str,
    weights: Floats | None = None,
) -> Summary:
    """Summarise a fit. `gradient[t, j]` is the derivative of quantile t by coefficient j."""
    weights = np.ones(len(y)) if weights is None else weights / weights.mean()
    size = np.linalg.norm(gradient, axis=0)
    if len(y) <= len(coef) or not size.all() or np.linalg.matrix_rank(gradient / size) < len(coef):
        raise ValueError(
            "The coefficients have no standard errors: columns are constant or collinear, "
            "or there are no more rows than coefficients."
        )
    variance = _variances(gradient / size, y, residual, quantile, covariance, weights)
    return summary_of(coef, np.sqrt(variance) / size, y, residual, quantile, weights)


def summary_of(
    coef: pd.Series,
    error: Floats,
    y: Floats,
    residual: Floats,
    quantile: float,
    weights: Floats,
    loglikelihood: float | None = None,
) -> Summary:
    """Summarise a fit whose standard errors are known. `residual` is `y` less its quantile."""
    t = coef.to_numpy() / error
    pvalue = 2 * special.stdtr(len(y) - len(coef), -np.abs(t))
    table = pd.DataFrame({"coef": coef, "std_error": error, "t": t, "pvalue": pvalue})
    constant = weights @ pinball(y - sample_tail(y, quantile, weights)[0], quantile)
    return Summary(
        table,
        float(1 - weights @ pinball(residual, quantile) / constant),
        quantile,
        len(y),
        loglikelihood,
    )


def _variances(
    gradient: Floats, y: Floats, residual: Floats, quantile: float, covariance: str, weights: Floats
) -> Floats:
    width = _bandwidth(y, residual, quantile)
    density = 0.75 * np.maximum(1 - (residual / width) ** 2, 0) / width
    if covariance == "pooled":
        density = np.full(len(y), np.average(density, weights=weights))
        # A row that the fit passes through counts half on each side.
        under = np.where(np.abs(residual) < 1e-9 * width, 0.5, residual < 0)
        spread = under * (1 - quantile) ** 2 + (1 - under) * quantile**2
    else:
        spread = np.full(len(y), quantile * (1 - quantile))
    bread = np.linalg.inv((gradient.T * (weights * density)) @ gradient)
    return np.diag(bread @ (gradient.T * (weights**2 * spread)) @ gradient @ bread)


def _bandwidth(y: Floats, residual: Floats, quantile: float) -> float:
    """Hall and Sheather's (1988) bandwidth, carried to the scale of the residuals."""
    z = special.ndtri(quantile)
    curvature = 1.5 * math.exp(-z * z) / (2 * math.pi) / (2 * z * z + 1)
    half = (special.ndtri(0.975) ** 2 * curvature / len(y)) ** (1 / 3)
    half = min(half, 0.99 * quantile, 0.99 * (1 - quantile))
    spread = min(y.std(), np.ptp(np.quantile(residual, [0.25, 0.75])) / 1.34)
    if not spread > 1e-9 * y.std():
        raise ValueError("The coefficients have no standard errors: most residuals are equal.")
    return spread * (special.ndtri(quantile + half) - special.ndtri(quantile - half))
