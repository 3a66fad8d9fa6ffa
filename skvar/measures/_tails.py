"""Diagnostics of a heavy tail. These functions take losses: large values are bad."""

from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import check_sample


def hill(losses: Any, k: Any) -> Any:
    """Hill's estimate of the tail index γ: the mean log ratio of the k largest losses to the next.

    Moments of order 1 / γ and above are infinite.

    Parameters
    ----------
    losses : array-like
        Losses positive: pass minus the returns.
    k : int or array of int
        An array gives an array of estimates, as for a Hill plot.

    Examples
    --------
    >>> round(hill([1, 2, 4, 8], 2), 4)
    1.0397
    """
    sample, counts = check_sample(losses, "losses"), np.asarray(k)
    positive = np.sort(sample[sample > 0])[::-1]
    if counts.dtype.kind not in "iu" or counts.size == 0 or counts.min() < 1:
        raise ValueError(f"k must be a whole number of at least 1, or several; got {k!r}.")
    if counts.max() >= len(positive):
        raise ValueError(
            f"k={counts.max()} needs {counts.max() + 1} positive losses; there are "
            f"{len(positive)}. Lower k, and give losses as positive numbers."
        )
    logs = np.log(positive[: counts.max() + 1] / positive[0])
    estimates = np.maximum(np.cumsum(logs)[counts - 1] / counts - logs[counts], 0.0)
    return estimates if counts.ndim else float(estimates)


def mean_excess(losses: Any, threshold: Any = None) -> Any:
    """The mean of loss - threshold over the losses strictly above the threshold.

    Where it grows along a straight line, the tail is generalised Pareto.

    Parameters
    ----------
    losses : array-like
        Losses positive: pass minus the returns.
    threshold : float or array-like, optional
        By default every distinct loss but the largest.

    Returns
    -------
    float, or Series indexed by threshold

    Examples
    --------
    >>> mean_excess([1, 2, 4, 8], 2)
    4.0
    """
    ordered = np.sort(check_sample(losses, "losses"))
    if threshold is None:
        levels = np.unique(ordered)[:-1]
    else:
        levels = check_sample(np.atleast_1d(threshold), "threshold")
    counts = len(ordered) - np.searchsorted(ordered, levels, side="right")
    if (counts == 0).any():
        raise ValueError(
            f"No loss exceeds threshold={levels[counts.argmin()]:g}; "
            f"the largest is {ordered[-1]:g}."
        )
    means = np.cumsum(ordered[::-1])[counts - 1] / counts - levels
    if threshold is not None and np.ndim(threshold) == 0:
        return float(means[0])
    return pd.Series(means, index=pd.Index(levels, name="threshold"), name="mean_excess")
