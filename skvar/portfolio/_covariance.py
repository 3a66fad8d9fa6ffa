"""The means and covariances of asset returns."""

from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import check_choice, check_finite, check_quantile
from skvar.core._rows import dates_of, returns_frame
from skvar.core._typing import Floats
from skvar.data._returns import weighted_assets

METHODS = ("sample", "ledoit_wolf", "ewma")


def estimate_covariance(
    returns: Any, method: str = "sample", *, decay: float = 0.94
) -> pd.DataFrame:
    """The covariance matrix of one period's returns.

    Parameters
    ----------
    returns : DataFrame or array
        Oldest row first, one column for each asset. Every row is used.
    method : {"sample", "ledoit_wolf", "ewma"}, default="sample"
        `"sample"` divides by n - 1. `"ledoit_wolf"` shrinks towards a multiple of the identity
        (Ledoit and Wolf, 2004), which suits many assets quoted in like units. `"ewma"` is
        RiskMetrics' forecast for the period after the last row: zero mean, weights that sum to one.
    decay : float, default=0.94
        For `"ewma"`, the weight of each row relative to the next.

    Returns
    -------
    DataFrame
        The matrix, with a row and a column for each asset.

    References
    ----------
    .. [1] Ledoit, O. and Wolf, M. (2004). A well-conditioned estimator for large-dimensional
           covariance matrices. Journal of Multivariate Analysis, 88(2), 365-411.
    .. [2] J.P. Morgan and Reuters (1996). RiskMetrics: Technical Document, 4th edition.

    Examples
    --------
    >>> estimate_covariance([[1, 2], [3, 0], [5, 4]]).to_numpy()
    array([[4., 2.],
           [2., 4.]])
    """
    frame = returns_frame(returns)
    frame = weighted_assets(frame, np.ones(frame.shape[1]))[0]
    matrix = covariance_of(frame, check_choice(method, "method", METHODS), decay)
    return pd.DataFrame(matrix, index=frame.columns, columns=frame.columns)


def covariance_of(frame: pd.DataFrame, covariance: Any, decay: float) -> Floats:
    """The matrix for checked returns, estimated by a named method or given by the caller."""
    check_quantile(decay, "decay")
    if not isinstance(covariance, str):
        return _given(covariance, frame.columns)
    check_choice(covariance, "covariance", METHODS)
    values = frame.to_numpy(np.float64)
    if len(values) < 2:
        raise ValueError(f"A covariance needs at least 2 rows of returns; got {len(values)}.")
    if covariance == "ewma":
        dates_of(frame.index, "returns")
        weights = decay ** np.arange(len(values) - 1.0, -1, -1)
        # Older rows add nothing, and their subnormal products are slow.
        recent = weights > 1e-100
        scaled = values[recent] * np.sqrt(weights[recent] / weights.sum())[:, None]
        return scaled.T @ scaled
    if covariance == "ledoit_wolf":
        from sklearn.covariance import LedoitWolf

        return LedoitWolf(store_precision=False).fit(values).covariance_
    return np.atleast_2d(np.cov(values, rowvar=False))


def drift_of(frame: pd.DataFrame, mean: str) -> Floats:
    """Each asset's expected return over one period."""
    if check_choice(mean, "mean", ("zero", "estimated")) == "zero":
        return np.zeros(frame.shape[1])
    return frame.to_numpy(np.float64).mean(axis=0)


def _given(covariance: Any, assets: pd.Index) -> Floats:
    if isinstance(covariance, pd.DataFrame):
        missing = assets.difference(covariance.index.intersection(covariance.columns), sort=False)
        if len(missing):
            raise ValueError(f"covariance has no row and column for {list(missing[:20])}.")
        covariance = covariance.loc[assets, assets]
    matrix = np.asarray(covariance, dtype=np.float64)
    if matrix.shape != (len(assets), len(assets)):
        raise ValueError(
            f"covariance must be one of {', '.join(map(repr, METHODS))} or a square matrix for "
            f"{len(assets)} assets; got shape {matrix.shape}."
        )
    check_finite(matrix, covariance, "covariance")
    slack = 1e-8 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise ValueError("covariance must be symmetric and positive semi-definite.")
    return matrix
