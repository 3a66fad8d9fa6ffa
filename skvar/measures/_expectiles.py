"""Expectiles of samples and distributions, and the risk measures built on them."""

from typing import Any

import numpy as np

from skvar.core._checks import check_quantile
from skvar.core._typing import Floats
from skvar.measures._laws import Continuous, Discrete, Law, Sample, as_law, outward_integral


def expectile(x: Any, level: float = 0.5) -> float:
    """The value e at which level E[(x - e)₊] = (1 - level) E[(e - x)₊].

    It minimises the asymmetric squared loss of Newey and Powell (1987), and at 0.5 is the mean.

    Parameters
    ----------
    x : array-like or SciPy distribution
        A sample, or any univariate distribution with a finite mean, continuous or discrete.
    level : float
        Strictly between 0 and 1.

    Examples
    --------
    >>> expectile([0, 10], 0.25)
    2.5
    >>> from scipy import stats
    >>> round(expectile(stats.norm(), 0.01), 5)
    -1.71744
    """
    return law_expectile(as_law(x), check_quantile(level, "level"))


def expectile_level(x: Any, quantile: float) -> float:
    """The level whose expectile equals the given quantile of a sample or SciPy distribution.

    Examples
    --------
    >>> from scipy import stats
    >>> round(expectile_level(stats.norm(), 0.01), 5)
    0.00145
    """
    law = as_law(x)
    return _level_at(law, law.quantile(check_quantile(quantile)))


def quantile_level(x: Any, level: float) -> float:
    """The probability of a value at or below the given expectile: `expectile_level` inverted.

    Examples
    --------
    >>> from scipy import stats
    >>> round(quantile_level(stats.norm(), 0.01), 4)
    0.0429
    """
    law = as_law(x)
    return law.below(law_expectile(law, check_quantile(level, "level")))[0]


def expectile_var(x: Any, level: float) -> float:
    """Minus the expectile of returns or profits, which is a coherent risk measure.

    `x` is a sample or a SciPy distribution, and `level` at most 0.5.

    Examples
    --------
    >>> expectile_var([-10, 0], 0.25)
    7.5
    """
    return 0.0 - law_expectile(as_law(x), check_tail_level(level))


def expectile_shortfall(x: Any, level: float) -> float:
    """XES: the mean of `expectile_var` over the levels from 0 to `level`.

    It is to the expectile VaR what ES is to VaR (Daouia, Girard and Stupfler, 2020).
    `x` is a sample or a SciPy distribution of returns or profits.

    Examples
    --------
    >>> expectile_shortfall([-10, 0], 0.25)
    8.75
    """
    law, level = as_law(x), check_tail_level(level)
    bound = law_expectile(law, level)
    # By parts, the area under the expectiles becomes an area under their levels.
    if isinstance(law, Sample):
        values = np.sort(law.values[law.values < bound])
        area = _level_area(values, np.arange(1, len(values) + 1) / len(law.values), law.mean, bound)
    elif isinstance(law, Discrete):
        values = law.atoms(bound)
        area = _level_area(values, law.source.cdf(values), law.mean, bound)
    else:
        assert isinstance(law, Continuous)
        mark = law_expectile(law, level / 2)
        area = outward_integral(lambda point: _level_at(law, point), bound, mark, law.lowest)
    return area / level - bound


def check_tail_level(level: Any) -> float:
    """Return an expectile level at which a risk measure makes sense: at most 0.5."""
    if check_quantile(level, "level") > 0.5:
        raise ValueError(
            f"level counts from the side of the losses and is at most 0.5; got {level:g}. "
            f"Write level={1 - level:.10g}."
        )
    return float(level)


def law_expectile(law: Law, level: float) -> float:
    """Newton's method from the mean. It never overshoots, and on a sample it ends exactly."""
    side, small, sign = (law.below, level, -1) if level <= 0.5 else (law.above, 1 - level, 1)
    point = law.mean
    for _ in range(1000):
        mass, excess = side(point)
        distance = abs(point - law.mean)
        step = ((1 - 2 * small) * excess - small * distance) / ((1 - 2 * small) * mass + small)
        if step <= 1e-14 * distance or point + sign * step == point:
            return point
        point += sign * step
    raise ValueError(f"Found no expectile at level={level:g}: the tail is too heavy to integrate.")


def _level_at(law: Law, point: float) -> float:
    """The level at which `point` is the expectile."""
    excess = (law.below if point <= law.mean else law.above)(point)[1]
    spread = 2 * excess + abs(point - law.mean)
    if spread == 0:
        return 0.5
    return excess / spread if point <= law.mean else 1 - excess / spread


def _level_area(values: Floats, cdf: Floats, mean: float, bound: float) -> float:
    """The exact integral of `_level_at` up to `bound`: a ratio of two lines between atoms."""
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
