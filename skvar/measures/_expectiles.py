"""Expectiles of samples and distributions, and the risk measures built on them.

An expectile needs only the probability and the mean excess on each side of a point. The
`Distribution` classes give these for a sample and for a SciPy distribution alike.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from skvar.core._checks import check_quantile, check_sample
from skvar.core._typing import Floats
from skvar.measures._sample import sample_tail

_MOST_ATOMS = 10**7


def expectile(x: Any, level: float = 0.5) -> float:
    """The value e at which level E[(x - e)₊] = (1 - level) E[(e - x)₊].

    It minimises the asymmetric squared loss of Newey and Powell (1987), and at 0.5 is the mean.

    Parameters
    ----------
    x : array-like or SciPy distribution
        A sample, or any univariate distribution with a finite mean, continuous or discrete.
    level : float, default=0.5
        Strictly between 0 and 1.

    Returns
    -------
    float
        The expectile, on the scale of `x`.

    References
    ----------
    .. [1] Newey, W. K. and Powell, J. L. (1987). Asymmetric least squares estimation and testing.
           Econometrica, 55(4), 819-847.

    Examples
    --------
    >>> expectile([0, 10], 0.25)
    2.5
    >>> from scipy import stats
    >>> round(expectile(stats.norm(), 0.01), 5)
    -1.71744
    """
    return _solve_expectile(as_distribution(x), check_quantile(level, "level"))


def expectile_level(x: Any, quantile: float) -> float:
    """The level whose expectile equals the given quantile of a sample or SciPy distribution.

    Parameters
    ----------
    x : array-like or SciPy distribution
        Returns or profits: a sample, or a distribution with a finite mean.
    quantile : float
        The quantile's level, strictly between 0 and 1.

    Returns
    -------
    float
        The expectile's level.

    Examples
    --------
    >>> from scipy import stats
    >>> round(expectile_level(stats.norm(), 0.01), 5)
    0.00145
    """
    dist = as_distribution(x)
    return _level_at(dist, dist.quantile(check_quantile(quantile)))


def quantile_level(x: Any, level: float) -> float:
    """The probability of a value at or below the given expectile: `expectile_level` inverted.

    Parameters
    ----------
    x : array-like or SciPy distribution
        Returns or profits: a sample, or a distribution with a finite mean.
    level : float
        The expectile's level, strictly between 0 and 1.

    Returns
    -------
    float
        The quantile's level.

    Examples
    --------
    >>> from scipy import stats
    >>> round(quantile_level(stats.norm(), 0.01), 4)
    0.0429
    """
    dist = as_distribution(x)
    return dist.below(_solve_expectile(dist, check_quantile(level, "level")))[0]


def expectile_var(x: Any, level: float) -> float:
    """Minus the expectile of returns or profits, which is a coherent risk measure.

    Parameters
    ----------
    x : array-like or SciPy distribution
        Returns or profits: a sample, or a distribution with a finite mean.
    level : float
        The expectile's level, above 0 and at most 0.5.

    Returns
    -------
    float
        The expectile VaR, losses positive.

    References
    ----------
    .. [1] Bellini, F., Klar, B., Müller, A. and Rosazza Gianin, E. (2014). Generalized quantiles as
           risk measures. Insurance: Mathematics and Economics, 54, 41-48.

    Examples
    --------
    >>> expectile_var([-10, 0], 0.25)
    7.5
    """
    return 0.0 - _solve_expectile(as_distribution(x), check_tail_level(level))


def expectile_shortfall(x: Any, level: float) -> float:
    """XES: the mean of `expectile_var` over the levels from 0 to `level`.

    It is to the expectile VaR what ES is to VaR.

    Parameters
    ----------
    x : array-like or SciPy distribution
        Returns or profits: a sample, or a distribution with a finite mean.
    level : float
        The expectile's level, above 0 and at most 0.5.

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
    >>> expectile_shortfall([-10, 0], 0.25)
    8.75
    """
    dist, level = as_distribution(x), check_tail_level(level)
    bound = _solve_expectile(dist, level)
    # Integration by parts turns the integral of the expectiles into one of their levels.
    return dist.level_area(bound, level) / level - bound


def check_tail_level(level: Any, name: str = "level") -> float:
    """Return an expectile level at which a risk measure makes sense: at most 0.5."""
    if check_quantile(level, name) > 0.5:
        raise ValueError(
            f"{name} is counted from the side of the losses, so it is at most 0.5; got {level:g}. "
            f"Write {name}={1 - level:.10g}."
        )
    return float(level)


class Distribution(ABC):
    """A distribution with a finite mean."""

    mean: float

    @abstractmethod
    def quantile(self, level: float) -> float:
        """The least value at which the distribution function reaches `level`."""

    @abstractmethod
    def below(self, point: float) -> tuple[float, float]:
        """P(X <= point) and E[(point - X)₊]."""

    @abstractmethod
    def level_area(self, bound: float, level: float) -> float:
        """The integral of `_level_at` up to `bound`, which is the expectile at `level`."""

    def above(self, point: float) -> tuple[float, float]:
        """P(X > point) and E[(X - point)₊]."""
        mass, excess = self.below(point)
        return 1 - mass, excess + self.mean - point


class Sample(Distribution):
    """A sample: each value is equally likely."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        # The mean of equal values can round to outside their range.
        self.mean = float(np.clip(values.mean(), values.min(), values.max()))

    def quantile(self, level: float) -> float:
        return sample_tail(self.values, level)[0]

    def below(self, point: float) -> tuple[float, float]:
        gaps = point - self.values[self.values <= point]
        return len(gaps) / len(self.values), float(gaps.sum()) / len(self.values)

    def above(self, point: float) -> tuple[float, float]:
        gaps = self.values[self.values > point] - point
        return len(gaps) / len(self.values), float(gaps.sum()) / len(self.values)

    def level_area(self, bound: float, level: float) -> float:
        values = np.sort(self.values[self.values < bound])
        cdf = np.arange(1, len(values) + 1) / len(self.values)
        return _stepwise_level_area(values, cdf, self.mean, bound)


class Continuous(Distribution):
    """A SciPy distribution, of the classic interface or the newer one."""

    def __init__(self, source: Any) -> None:
        self.source = source
        names = ("ppf", "sf", "isf") if hasattr(source, "ppf") else ("icdf", "ccdf", "iccdf")
        self.ppf, self.sf, self.isf = (getattr(source, name) for name in names)
        try:
            mean = source.mean()
        except TypeError:
            raise ValueError(
                "The distribution lacks its parameters: write scipy.stats.t(5), not scipy.stats.t."
            ) from None
        if np.ndim(mean) > 0:
            raise ValueError("Give one distribution, not an array of them.")
        if not np.isfinite(mean):
            raise ValueError(
                "The distribution has no finite mean, so it has no expectiles: its tail is too "
                "heavy, or its parameters are not valid."
            )
        self.mean = float(mean)
        self.lowest, self.highest = map(float, source.support())

    def quantile(self, level: float) -> float:
        return float(self.ppf(level))

    def below(self, point: float) -> tuple[float, float]:
        mass = float(self.source.cdf(point))
        return mass, _outward_integral(self.source.cdf, point, self.ppf(mass / 2), self.lowest)

    def above(self, point: float) -> tuple[float, float]:
        mass = float(self.sf(point))
        return mass, _outward_integral(self.sf, point, self.isf(mass / 2), self.highest)

    def level_area(self, bound: float, level: float) -> float:
        mark = _solve_expectile(self, level / 2)
        return _outward_integral(lambda point: _level_at(self, point), bound, mark, self.lowest)


class Discrete(Continuous):
    """A SciPy distribution on a lattice, or on listed values."""

    def atoms(self, point: float) -> Floats:
        """The values up to `point` whose probability is not negligible."""
        listed = getattr(getattr(self.source, "dist", self.source), "xk", None)
        if listed is not None:
            values = listed - listed[0] + self.lowest
            return values[values <= point]
        first = self.quantile(1e-30)
        if not point - first < _MOST_ATOMS:
            raise ValueError(f"The distribution has over {_MOST_ATOMS:,} values below {point:g}.")
        return first + np.arange(math.floor(point - first) + 1, dtype=np.float64)

    def below(self, point: float) -> tuple[float, float]:
        values = self.atoms(point)
        steps = self.source.cdf(values) @ np.diff(values, append=point)
        return float(self.source.cdf(values[-1] if len(values) else point)), float(steps)

    def level_area(self, bound: float, level: float) -> float:
        values = self.atoms(bound)
        return _stepwise_level_area(values, self.source.cdf(values), self.mean, bound)

    above = Distribution.above


def _outward_integral(
    function: Callable[[float], Any], start: float, mark: Any, end: float
) -> float:
    """The area under a function from `start` to `end`, given a `mark` where it has about halved.

    Distance is counted in steps from `start` to `mark`, so the units of the data do not matter.
    """
    from scipy.integrate import quad

    step = float(mark) - start
    if not (np.isfinite(step) and step != 0 and (end - start) / step > 0):
        return 0.0
    reach = (end - start) / step
    with np.errstate(all="ignore"):
        area, error, *_ = quad(
            lambda count: function(start + step * count),
            0,
            reach if reach < 100 else np.inf,
            epsabs=0,
            epsrel=1e-11,
            limit=200,
            full_output=True,  # otherwise quad warns when it just misses that precision
        )
    if not error <= 1e-4 * area:
        raise ValueError(
            f"The distribution cannot be integrated accurately beyond {start:g}. "
            "Pass a large sample of it instead."
        )
    return abs(step) * area


def as_distribution(x: Any) -> Distribution:
    """Read a sample or a SciPy distribution."""
    if not (hasattr(type(x), "cdf") and hasattr(x, "support")):
        return Sample(check_sample(x))
    dist = Continuous(x)
    return Discrete(x) if hasattr(x, "pmf") and x.pmf(dist.quantile(0.5)) > 0 else dist


def _solve_expectile(dist: Distribution, level: float) -> float:
    """The expectile, by Newton's method from the mean. On a sample the result is exact."""
    side, small, sign = (dist.below, level, -1) if level <= 0.5 else (dist.above, 1 - level, 1)
    point = dist.mean
    for _ in range(1000):
        mass, excess = side(point)
        distance = abs(point - dist.mean)
        step = ((1 - 2 * small) * excess - small * distance) / ((1 - 2 * small) * mass + small)
        if step <= 1e-14 * distance or point + sign * step == point:
            return point
        point += sign * step
    raise ValueError(f"Found no expectile at level={level:g}: the tail is too heavy to integrate.")


def _level_at(dist: Distribution, point: float) -> float:
    """The level at which `point` is the expectile."""
    excess = (dist.below if point <= dist.mean else dist.above)(point)[1]
    spread = 2 * excess + abs(point - dist.mean)
    if spread == 0:
        return 0.5
    return excess / spread if point <= dist.mean else 1 - excess / spread


def _stepwise_level_area(values: Floats, cdf: Floats, mean: float, bound: float) -> float:
    """`level_area` in closed form: between two values, the level is a ratio of linear functions."""
    width = np.diff(values, append=bound)
    excess = np.cumsum(cdf * width) - cdf * width
    spread = 2 * excess + mean - values
    keep = spread > 0
    width, excess, spread, cdf = width[keep], excess[keep], spread[keep], cdf[keep]
    change = (2 * cdf - 1) * width / spread
    flat = np.abs(change) < 1e-4
    safe = np.where(flat, 1.0, change)
    second = np.where(flat, 1 / 2 - change / 3 + change**2 / 4, (safe - np.log1p(safe)) / safe**2)
    return float(np.sum(width / spread * (excess * (1 - change * second) + cdf * width * second)))
