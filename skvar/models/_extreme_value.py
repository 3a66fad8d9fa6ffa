"""VaR and ES from a Pareto tail fitted to the worst returns."""

import math
import warnings
from dataclasses import replace
from numbers import Real

import numpy as np
from scipy import special

from skvar.core._base import ReturnsEstimator
from skvar.core._distribution import QuantileFunction
from skvar.core._exceptions import SmallSampleWarning
from skvar.core._rows import Rows
from skvar.core._sklearn import Interval, StrOptions
from skvar.core._typing import Floats
from skvar.measures._expectiles import expectile
from skvar.measures._pareto import ParetoTail, peaks_over_threshold, require_finite_mean, weissman
from skvar.measures._sample import ROUNDING, sample_quantiles, sample_tail

# A pure power law fits only the far tail. The generalised Pareto has a scale too, so it fits more.
_TAIL_FRACTIONS = {"gpd": 0.1, "weissman": 0.03, "expectile": 0.03}
_FEWEST_LOSSES = 10


class ExtremeValueVaR(ReturnsEstimator):
    """Extreme value theory: a Pareto tail beyond a threshold, and the sample itself within it.

    The tail is fitted once, to the training returns, so the forecast is the same for every row.
    Inside `VolatilityFiltered` it follows the market: the method of McNeil and Frey (2000).
    If the tail has no finite mean, `predict` works and `predict_risk` raises `ValueError`.

    Parameters
    ----------
    quantile : float, default=0.01
        The tail probability. It may lie beyond the range of the data.
    method : {"gpd", "weissman", "expectile"}, default="gpd"
        `"gpd"` fits a generalised Pareto distribution by maximum likelihood. `"weissman"` draws a
        power law with Hill's index γ through the threshold. `"expectile"` draws it through a sample
        expectile: VaR is the extreme expectile at level quantile γ / (1 - γ), ES its XES.
    tail_fraction : float, optional
        The share of the returns in the tail, which gets at least 10 of them. By default 0.1 for
        `"gpd"` and 0.03 for the others.
    horizon : int, default=1
        Periods ahead, by the square root of time.

    Attributes
    ----------
    threshold_, tail_probability_, shape_, scale_ : float
        The tail of one period's losses, as in `skvar.measures.ParetoTail`. A probability of 0 means
        that there were too few losses to fit one, and the sample alone is used.
    bound_, tail_mean_ : float
        One period's quantile, and the mean of the returns beyond it.

    References
    ----------
    .. [1] McNeil, A. J. and Frey, R. (2000). Estimation of tail-related risk measures for
           heteroscedastic financial time series: an extreme value approach. Journal of Empirical
           Finance, 7(3-4), 271-300.
    .. [2] Weissman, I. (1978). Estimation of parameters and large quantiles based on the k largest
           observations. Journal of the American Statistical Association, 73(364), 812-815.
    .. [3] Daouia, A., Girard, S. and Stupfler, G. (2018). Estimation of tail risk based on extreme
           expectiles. Journal of the Royal Statistical Society B, 80(2), 263-292.

    Examples
    --------
    >>> import skvar
    >>> X, y = skvar.make_xy(np.random.default_rng(0).laplace(size=50_000))
    >>> ExtremeValueVaR().fit(X, y).predict_risk(X).iloc[-1].round(1).tolist()
    [3.9, 4.9]
    """

    _parameter_constraints = {
        **ReturnsEstimator._parameter_constraints,
        "method": [StrOptions(set(_TAIL_FRACTIONS))],
        "tail_fraction": [Interval(Real, 0, 0.5, closed="right"), None],
    }

    def __init__(
        self,
        *,
        quantile: float = 0.01,
        method: str = "gpd",
        tail_fraction: float | None = None,
        horizon: int = 1,
    ) -> None:
        self.quantile = quantile
        self.method = method
        self.tail_fraction = tail_fraction
        self.horizon = horizon

    def _fit(self, rows: Rows, y: Floats) -> None:
        # Above the median, the tail of interest is that of the gains.
        sign = -1.0 if self.quantile <= 0.5 else 1.0
        level = min(self.quantile, 1 - self.quantile)
        losses = np.sort(sign * self._training_returns(rows, y))[::-1]
        tail = self._fit_tail(losses)
        self.threshold_, self.tail_probability_ = tail.threshold, tail.probability
        self.shape_, self.scale_ = tail.shape, tail.scale
        if level * ROUNDING <= tail.probability:
            var = tail.value_at_risk(level)
            es = tail.expected_shortfall(level) if tail.shape < 1 else math.inf
        else:
            var, es = _within_threshold(losses, tail, level)
        self.bound_, self.tail_mean_ = sign * var, sign * es

    def _fit_tail(self, losses: Floats) -> ParetoTail:
        """Fit the tail to losses that are sorted from largest to smallest."""
        fraction = self.tail_fraction or _TAIL_FRACTIONS[self.method]
        k = min(max(round(fraction * len(losses)), _FEWEST_LOSSES), len(losses) // 2)
        if self.method != "gpd":
            # Hill's ratios explode as the threshold nears zero.
            k = min(k, int(np.count_nonzero(losses > 0)) // 2)
        count = np.count_nonzero(losses > losses[k])
        if count < _FEWEST_LOSSES:
            warnings.warn(
                f"Too few losses to fit a tail: {count} exceed the threshold, and it takes "
                f"{_FEWEST_LOSSES}. The sample's own VaR and ES are used.",
                SmallSampleWarning,
                stacklevel=4,
            )
            return ParetoTail(float(losses[0]), 0.0, 0.0, 0.0)
        if self.method == "gpd":
            return peaks_over_threshold(losses, k=k)
        tail = weissman(losses, k)
        return tail if self.method == "weissman" else _through_expectile(losses, tail)

    def _predict_quantile(self, rows: Rows) -> Floats:
        return np.full(len(rows), math.sqrt(self.horizon) * self.bound_)

    def _predict_tail(self, rows: Rows) -> tuple[Floats, Floats]:
        require_finite_mean(self.shape_, "ES")
        tail_mean = np.full(len(rows), math.sqrt(self.horizon) * self.tail_mean_)
        return self._predict_quantile(rows), tail_mean

    def _quantile_function(self, rows: Rows) -> QuantileFunction:
        body = np.maximum(np.sort(self.history_[:, 0]), -self.threshold_)
        stretch = np.full(len(rows), math.sqrt(self.horizon))

        def quantiles(levels: Floats) -> Floats:
            rarity = np.maximum(self.tail_probability_ / levels, 1)
            losses = self.threshold_ + self.scale_ * special.boxcox(rarity, self.shape_)
            return stretch * np.where(rarity > 1, -losses, sample_quantiles(body, levels))

        return quantiles


def _through_expectile(losses: Floats, tail: ParetoTail) -> ParetoTail:
    """The same power law, scaled to pass through a sample expectile."""
    require_finite_mean(tail.shape, "an expectile")
    # This level's expectile lies at the threshold. A less extreme one would not follow the tail.
    matching = tail.probability * tail.shape / (1 - tail.shape)
    level = min(matching, tail.probability)
    anchor = -expectile(-losses, level)
    if anchor <= 0:
        raise ValueError('The expectile at the threshold is no loss: use method="gpd".')
    threshold = anchor * (level / matching) ** tail.shape
    return replace(tail, threshold=threshold, scale=tail.shape * threshold)


def _within_threshold(losses: Floats, tail: ParetoTail, level: float) -> tuple[float, float]:
    """VaR and ES of the descending sample once the fitted tail replaces its largest values."""
    body = np.minimum(losses, tail.threshold)
    body[: round(tail.probability * len(losses))] = tail.threshold
    bound, mean = sample_tail(-body, level)
    excess = tail.scale / (1 - tail.shape) if tail.shape < 1 else math.inf
    return -bound, -mean + excess * tail.probability / level
