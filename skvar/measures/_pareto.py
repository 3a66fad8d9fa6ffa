"""Extreme value theory: diagnostics of a heavy tail, and Pareto tails that reach beyond the data.

These functions take losses, so large values are bad.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from skvar.core._checks import check_choice, check_count, check_number, check_sample, check_tail
from skvar.core._typing import Floats
from skvar.measures._expectiles import check_tail_level, expectile
from skvar.measures._sample import ROUNDING

# Values of log(1 + largest excess * shape / scale) at which to look for the likelihood's peaks.
_SCAN = np.linspace(-20, 30, 101)


def hill(losses: Any, k: Any) -> Any:
    """Hill's estimate of the tail index γ: the mean log ratio of the k largest losses to the next.

    Moments of order 1 / γ and above are infinite.

    Parameters
    ----------
    losses : array-like
        Losses positive: pass minus the returns.
    k : int or array of int
        The number of largest losses to use. An array gives the points of a Hill plot.

    Returns
    -------
    float or ndarray
        The estimate of γ for each `k`.

    References
    ----------
    .. [1] Hill, B. M. (1975). A simple general approach to inference about the tail of a
           distribution. Annals of Statistics, 3(5), 1163-1174.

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
    float or Series
        A number for one threshold; otherwise a Series indexed by threshold.

    References
    ----------
    .. [1] Davison, A. C. and Smith, R. L. (1990). Models for exceedances over high thresholds.
           Journal of the Royal Statistical Society B, 52(3), 393-442.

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


@dataclass(frozen=True)
class ParetoTail:
    """A generalised Pareto tail, as fitted by `peaks_over_threshold` or `weissman`.

    P(loss > threshold + x) = probability (1 + shape x / scale)^(-1 / shape).

    Parameters
    ----------
    threshold : float
        The loss at which the tail starts.
    probability : float
        The probability of a loss above the threshold.
    shape : float
        The tail index: higher is heavier. From 1 on, the losses have no finite mean.
    scale : float
        The scale of the excesses, in the units of the losses.

    Examples
    --------
    >>> tail = ParetoTail(threshold=1.0, probability=1.0, shape=0.5, scale=0.5)
    >>> round(tail.value_at_risk(0.01), 6), round(tail.expected_shortfall(0.01), 6)
    (10.0, 20.0)
    """

    threshold: float
    probability: float
    shape: float
    scale: float

    def value_at_risk(self, quantile: float = 0.01) -> float:
        """The loss exceeded with probability `quantile`.

        Parameters
        ----------
        quantile : float, default=0.01
            The tail probability, at most `probability`.

        Returns
        -------
        float
            The VaR, losses positive.
        """
        if check_tail(quantile) * ROUNDING > self.probability:
            raise ValueError(
                f"quantile={quantile:g} lies outside the fitted tail, which holds only "
                f"{self.probability:.4g} of the losses. Lower the threshold or raise k."
            )
        return self.threshold + self.scale * float(
            special.boxcox(self.probability / quantile, self.shape)
        )

    def expected_shortfall(self, quantile: float = 0.01) -> float:
        """The mean loss beyond the VaR.

        Parameters
        ----------
        quantile : float, default=0.01
            The tail probability, at most `probability`.

        Returns
        -------
        float
            The ES, losses positive.

        Raises
        ------
        ValueError
            If the tail has no finite mean.
        """
        var = self.value_at_risk(quantile)
        require_finite_mean(self.shape, "ES")
        return var + (self.scale + self.shape * (var - self.threshold)) / (1 - self.shape)


def require_finite_mean(shape: float, measure: str) -> None:
    """Refuse a measure that exists only if the losses have a mean."""
    if shape >= 1:
        raise ValueError(
            f"The fitted tail has no finite mean: its index is {shape:.3g}, and {measure} exists "
            "only below 1. The VaR is still defined. Check the largest losses for errors, or fit "
            "more of the tail."
        )


def weissman(losses: Any, k: int) -> ParetoTail:
    """Weissman's (1978) power law through the (k + 1)-th largest of n losses, u.

    VaR is u (k / (n quantile))^γ, with γ from `hill`, and ES is VaR / (1 - γ).

    Parameters
    ----------
    losses : array-like
        Losses positive: pass minus the returns.
    k : int
        The number of largest losses in the tail.

    Returns
    -------
    ParetoTail
        The fitted tail, which gives VaR and ES.

    References
    ----------
    .. [1] Weissman, I. (1978). Estimation of parameters and large quantiles based on the k largest
           observations. Journal of the American Statistical Association, 73(364), 812-815.

    Examples
    --------
    >>> losses = (np.arange(1, 100_001) / 100_000) ** -0.5
    >>> round(weissman(losses, k=5000).value_at_risk(0.0001))
    100
    """
    sample = check_sample(losses, "losses")
    index = hill(sample, check_count(k, "k"))
    threshold = _below_largest(sample, k)
    return ParetoTail(threshold, k / len(sample), index, index * threshold)


def peaks_over_threshold(
    losses: Any, threshold: float | None = None, *, k: int | None = None
) -> ParetoTail:
    """Fit a generalised Pareto distribution to the excesses over a threshold.

    The fit is by maximum likelihood, with a shape of at least -1: below that there is no maximum.

    Parameters
    ----------
    losses : array-like
        Losses positive: pass minus the returns.
    threshold : float, optional
        Only losses strictly above it count.
    k : int, optional
        Instead of `threshold`: put it at the (k + 1)-th largest loss. By default a tenth of them.

    Returns
    -------
    ParetoTail
        The fitted tail, which gives VaR and ES.

    References
    ----------
    .. [1] Davison, A. C. and Smith, R. L. (1990). Models for exceedances over high thresholds.
           Journal of the Royal Statistical Society B, 52(3), 393-442.
    .. [2] Grimshaw, S. D. (1993). Computing maximum likelihood estimates for the generalized Pareto
           distribution. Technometrics, 35(2), 185-191.

    Examples
    --------
    >>> losses = np.random.default_rng(0).exponential(size=100_000)
    >>> round(peaks_over_threshold(losses).value_at_risk(0.01), 1)
    4.6
    """
    sample = check_sample(losses, "losses")
    if threshold is None:
        threshold = _below_largest(sample, len(sample) // 10 if k is None else check_count(k, "k"))
    elif k is not None:
        raise ValueError("Give threshold or k, not both.")
    excess = sample[sample > check_number(threshold, "threshold")] - threshold
    if len(excess) < 3:
        raise ValueError(
            f"Only {len(excess)} losses exceed the threshold of {threshold:g}, too few to fit a "
            "tail. Lower the threshold or raise k, and give losses as positive numbers."
        )
    largest = float(excess.max())
    shape, scale = _likeliest_pareto(excess / largest)
    return ParetoTail(float(threshold), len(excess) / len(sample), shape, scale * largest)


def extreme_expectile(losses: Any, level: float, *, k: int, method: str = "direct") -> float:
    """An expectile of the losses beyond the range of the data (Daouia, Girard and Stupfler, 2018).

    Parameters
    ----------
    losses : array-like
        Losses positive: pass minus the returns.
    level : float
        Counted from the top, like `quantile`: 0.001 gives the 0.999-expectile of the losses.
    k : int
        The number of losses in Hill's estimate γ, which must be below 1.
    method : {"direct", "quantile"}, default="direct"
        The expectile at k / n is carried out to `level` by the factor (k / (n level))^γ. `"direct"`
        takes it from the sample. `"quantile"` takes (1 / γ - 1)^-γ times the (k + 1)-th largest
        loss, which is steadier when the variance is infinite.

    Returns
    -------
    float
        The expectile of the losses at 1 - `level`.

    References
    ----------
    .. [1] Daouia, A., Girard, S. and Stupfler, G. (2018). Estimation of tail risk based on extreme
           expectiles. Journal of the Royal Statistical Society B, 80(2), 263-292.

    Examples
    --------
    >>> losses = (np.arange(1, 100_001) / 100_000) ** -0.5
    >>> round(extreme_expectile(losses, 0.0001, k=5000, method="quantile"))
    100
    """
    check_choice(method, "method", ("direct", "quantile"))
    level, tail = check_tail_level(level), weissman(losses, k)
    require_finite_mean(tail.shape, "an expectile")
    if method == "direct":
        anchor = expectile(losses, 1 - tail.probability)
    else:
        anchor = tail.threshold * (tail.shape / (1 - tail.shape)) ** tail.shape
    if anchor <= 0:
        raise ValueError(f"The expectile at k={k} is no loss, so no power law fits it. Lower k.")
    return anchor * (tail.probability / level) ** tail.shape


def extreme_expectile_shortfall(
    losses: Any, level: float, *, k: int, method: str = "direct"
) -> float:
    """XES beyond the range of the data: `extreme_expectile` divided by 1 - γ.

    Parameters
    ----------
    losses : array-like
        Losses positive: pass minus the returns.
    level : float
        Counted from the top, like `quantile`.
    k : int
        The number of losses in Hill's estimate γ, which must be below 1.
    method : {"direct", "quantile"}, default="direct"
        As in `extreme_expectile`.

    Returns
    -------
    float
        The XES, losses positive.

    References
    ----------
    .. [1] Daouia, A., Girard, S. and Stupfler, G. (2020). Tail expectile process and risk
           assessment. Bernoulli, 26(1), 531-556.

    Examples
    --------
    >>> losses = (np.arange(1, 100_001) / 100_000) ** -0.5
    >>> round(extreme_expectile_shortfall(losses, 0.0001, k=5000, method="quantile"))
    199
    """
    return extreme_expectile(losses, level, k=k, method=method) / (1 - hill(losses, k))


def _below_largest(sample: Floats, k: int) -> float:
    if k >= len(sample):
        raise ValueError(f"k must be less than the number of losses, {len(sample)}; got {k}.")
    return float(np.partition(sample, -k - 1)[-k - 1])


def _likeliest_pareto(excess: Floats) -> tuple[float, float]:
    """The shape and scale for excesses whose largest is 1.

    The ratio shape / scale determines both (Grimshaw, 1993), so only that ratio is searched.
    """

    def parameters(position: float) -> tuple[float, float]:
        ratio = math.expm1(position)
        shape = float(np.log1p(ratio * excess).sum()) / len(excess)
        return shape, shape / ratio if ratio else float(excess.mean())

    def slope(position: float) -> float:
        if abs(position) < 1e-6:
            return float(np.mean(excess**2) / (2 * excess.mean()) - excess.mean())
        ratio, shape = math.expm1(position), parameters(position)[0]
        share = float((ratio * excess / (1 + ratio * excess)).sum()) / len(excess)
        return (shape - share * (1 + shape)) / (ratio * shape)

    rising = np.array([slope(position) > 0 for position in _SCAN])
    peaks = [
        optimize.brentq(slope, _SCAN[i], _SCAN[i + 1], xtol=1e-14)
        for i in np.flatnonzero(rising[:-1] & ~rising[1:])
    ]
    if rising[-1] and not peaks:
        peaks = [_SCAN[-1]]
    fits = [fit for fit in map(parameters, peaks) if fit[0] > -1]
    # The uniform distribution is the best fit on the boundary.
    return min([(-1.0, 1.0), *fits], key=lambda fit: math.log(fit[1]) + fit[0])
