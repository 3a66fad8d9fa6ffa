"""The range of factors that a process is trained on, and the training points in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skvar.core._typing import Bools, Floats

# The step of a finite difference, as a share of a factor's range. With a smaller step, rounding
# errors in the process's large weights would show in gamma.
STEP = 1 / 150
# `n_points` is multiplied by these when one, two, three, or more factors move.
_DENSITY = (1, 6, 10, 15)
# 0 spaces points evenly. 1 gives Chebyshev's: denser at the ends, where interpolation errs most.
_CROWDING = 0.7
# An axis with more nodes than this is evenly spaced: there the padding of the range is enough.
COARSE = 40


class TrainingRange:
    """A low and a high end for each factor. A factor whose ends are equal does not move."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self.low, self.high = low, high
        self.moving: list[int] = np.flatnonzero(high > low).tolist()

    def scaled(self, columns: Sequence[Floats]) -> Floats:
        """The factors that move, as rows in [-1, 1]. The first column sets the count."""
        points = np.zeros((len(columns[0]), max(len(self.moving), 1)))
        for place, factor in enumerate(self.moving):
            low, high = self.low[factor], self.high[factor]
            points[:, place] = (columns[factor] - low) * (2 / (high - low)) - 1
        return points

    def outside(self, columns: Sequence[Any]) -> Bools:
        """Where each factor leaves its range by more than rounding: a row for each factor."""
        slack = 1e-12 * np.maximum(np.abs(self.low), np.abs(self.high))
        ranges = zip(columns, self.low - slack, self.high + slack, strict=True)
        return np.array(np.broadcast_arrays(*((x < low) | (x > high) for x, low, high in ranges)))

    def design(self, n_points: int | Sequence[int]) -> Floats:
        """Training points as rows: a grid of the given sizes, or else evenly scattered."""
        factors = len(self.moving)
        if factors == 0:
            return self.low[None]
        if not isinstance(n_points, Sequence):
            scaled = _crowded(_halton_points(n_points, factors))
        elif len(n_points) == factors:
            axes = np.meshgrid(*map(axis_nodes, n_points), indexing="ij")
            scaled = np.column_stack([axis.ravel() for axis in axes])
        else:
            raise ValueError(
                f"n_points={n_points} is a grid in {len(n_points)} factors, "
                f"but the scenarios move {factors}."
            )
        points = np.tile(self.low, (len(scaled), 1))
        points[:, self.moving] += (scaled + 1) / 2 * (self.high - self.low)[self.moving]
        return points


def axis_nodes(size: int) -> Floats:
    """The nodes in [-1, 1] along one axis of a grid. Stored pricers rely on them."""
    even = np.linspace(-1, 1, size)
    return _crowded(even) if size <= COARSE else even


def _crowded(even: Floats) -> Floats:
    return (1 - _CROWDING) * even + _CROWDING * np.sin(np.pi / 2 * even)


def outside_message(factor: str, value: float, low: float, high: float) -> str:
    """How a factor leaves its range."""
    trained = f"always {low:g}" if low == high else f"from {low:g} to {high:g}"
    return f"{factor} is {value:g}, and in training it was {trained}"


def _halton_points(n_points: int, factors: int) -> Floats:
    """Points in [-1, 1]: the corners, then a Halton sequence."""
    if factors == 1:
        return np.linspace(-1, 1, n_points)[:, None]
    from scipy.stats import qmc

    count = n_points * _DENSITY[min(factors, len(_DENSITY)) - 1]
    points = qmc.Halton(factors, rng=0).random(count)
    if 2**factors <= count // 2:
        points[: 2**factors] = np.indices((2,) * factors).reshape(factors, -1).T
    return 2 * points - 1
