"""One view of samples and of SciPy's distributions: the mass and the mean excess on each side."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from skvar.core._checks import check_sample
from skvar.core._typing import Floats
from skvar.measures._sample import sample_tail

_MOST_ATOMS = 10**7


class Law(ABC):
    """A distribution with a finite mean."""

    mean: float

    @abstractmethod
    def quantile(self, level: float) -> float:
        """The least value at which the distribution function reaches `level`."""

    @abstractmethod
    def below(self, point: float) -> tuple[float, float]:
        """P(X <= point) and E[(point - X)₊]."""

    def above(self, point: float) -> tuple[float, float]:
        """P(X > point) and E[(X - point)₊]."""
        mass, excess = self.below(point)
        return 1 - mass, excess + self.mean - point


class Sample(Law):
    """Equal mass on each of some checked values."""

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


class Continuous(Law):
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
        return mass, outward_integral(self.source.cdf, point, self.ppf(mass / 2), self.lowest)

    def above(self, point: float) -> tuple[float, float]:
        mass = float(self.sf(point))
        return mass, outward_integral(self.sf, point, self.isf(mass / 2), self.highest)


class Discrete(Continuous):
    """A SciPy distribution on a lattice, or on listed values."""

    def atoms(self, point: float) -> Floats:
        """The values up to `point` that carry any mass worth counting."""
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

    above = Law.above


def outward_integral(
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
            full_output=True,  # or it warns when rounding keeps it just short of that precision
        )
    if not error <= 1e-4 * area:
        raise ValueError(
            f"The distribution cannot be integrated accurately beyond {start:g}. "
            "Pass a large sample of it instead."
        )
    return abs(step) * area


def as_law(x: Any) -> Law:
    """Read a sample or a SciPy distribution."""
    if not (hasattr(type(x), "cdf") and hasattr(x, "support")):
        return Sample(check_sample(x))
    law = Continuous(x)
    return Discrete(x) if hasattr(x, "pmf") and x.pmf(law.quantile(0.5)) > 0 else law
