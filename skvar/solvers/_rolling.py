"""Statistics of a moving window: the quantile and tail mean, and the first four moments."""

import numpy as np

from skvar.core._jit import kernel
from skvar.core._typing import Floats, Ints

# The count, the mean, and the sums of the second, third and fourth powers of the deviations.
Sums = tuple[float, float, float, float, float]


@kernel
def _insert(x: Floats, row: int, worst: Ints, count: int) -> int:
    """Put a row in its place among the first `count` of `worst`, and return that place."""
    place = count
    while place > 0 and x[worst[place - 1]] > x[row]:
        worst[place] = worst[place - 1]
        place -= 1
    worst[place] = row
    return place


@kernel
def _remove(x: Floats, row: int, worst: Ints, count: int) -> int:
    """Take a row out of `worst`, and return its place; `count` if it was not there."""
    if count == 0 or x[row] > x[worst[count - 1]]:
        return count
    place = 0
    while place < count and worst[place] != row:
        place += 1
    for later in range(place, count - 1):
        worst[later] = worst[later + 1]
    return place


@kernel
def _gather(x: Floats, start: int, stop: int, worst: Ints, room: int) -> int:
    """Fill `worst` with the `room` smallest of x[start:stop], and return how many there are."""
    count = 0
    for row in range(start, stop):
        if count < room or x[row] < x[worst[count - 1]]:
            _insert(x, row, worst, count)
            count = min(count + 1, room)
    return count


@kernel
def rolling_tail(
    x: Floats, first: int, weights: Floats, quantile: float, rounding: float, interpolate: bool
) -> tuple[Floats, Floats]:
    """The quantile and tail mean of the window that ends at each row from `first` on.

    `weights` are by age, as many as the window is long. Only the worst rows of the window are
    kept sorted, so most days cost two comparisons.
    """
    window = len(weights)
    totals = np.cumsum(weights)
    uniform = weights[0] == weights[-1]
    bounds, means = np.empty(len(x) - first), np.empty(len(x) - first)
    worst = np.empty(window + 2, np.int64)
    count, room = 0, 16
    # The position of the quantile in `worst`, and the weight and weighted sum below it.
    rank, mass, below = 0, 0.0, 0.0
    for row in range(first, len(x)):
        size = min(row + 1, window)
        changed = window
        if row >= window:
            place = _remove(x, row - window, worst, count)
            if place < count:
                count, changed = count - 1, place
        if count > 0 and (count == size - 1 or x[row] < x[worst[count - 1]]):
            changed = min(changed, _insert(x, row, worst, count))
            count = min(count + 1, room)
        if changed <= rank or not uniform:
            rank, mass, below = 0, 0.0, 0.0

        target = quantile * totals[size - 1]
        while True:
            if rank + 2 > count and count < size:
                room = max(room, 2 * rank + 16)
                count = _gather(x, row + 1 - size, row + 1, worst, room)
                rank, mass, below = 0, 0.0, 0.0
            weight = weights[0 if uniform else row - worst[rank]]
            if mass + weight >= target * rounding or rank == size - 1:
                break
            mass += weight
            below += weight * x[worst[rank]]
            rank += 1
        bound = x[worst[rank]]
        means[row - first] = bound + (below - mass * bound) / target

        if interpolate:
            beyond, place = target * (1 - 1 / size) - mass, rank
            while beyond < 0 and place > 0:
                place -= 1
                beyond += weights[row - worst[place]]
            bound, above = x[worst[place]], x[worst[min(place + 1, size - 1)]]
            bound += (above - bound) * beyond / weights[row - worst[place]]
        bounds[row - first] = bound
    return bounds, means


@kernel
def _merge(left: Sums, right: Sums) -> Sums:
    """Pébay's (2008) formulas for the union of two samples."""
    a, mean_a, a2, a3, a4 = left
    b, mean_b, b2, b3, b4 = right
    if a == 0:
        return right
    n = a + b
    step = (mean_b - mean_a) / n
    between = step * step * a * b * n
    third = a3 + b3 + between * step * (a - b) + 3 * step * (a * b2 - b * a2)
    fourth = (
        a4
        + b4
        + between * step * step * (a * a - a * b + b * b)
        + 6 * step * step * (a * a * b2 + b * b * a2)
        + 4 * step * (a * b3 - b * a3)
    )
    return n, mean_a + b * step, a2 + b2 + between, third, fourth


@kernel
def rolling_moments(x: Floats, window: int) -> Floats:
    """Rows of mean, standard deviation, skewness and excess kurtosis of each trailing window.

    A window is the end of one block of `window` values joined to the start of the next, so a
    crash leaves no rounding error behind. The deviation of one value is its absolute value.
    """
    result = np.zeros((4, len(x)))
    empty = (0.0, 0.0, 0.0, 0.0, 0.0)
    endings = [empty] * (min(window, len(x)) + 1)
    opening = empty
    for t in range(len(x)):
        place = t % window
        if place == 0 and t > 0:
            opening = empty
            for i in range(window - 1, 0, -1):
                endings[i] = _merge(endings[i + 1], (1.0, x[t - window + i], 0.0, 0.0, 0.0))
        opening = _merge(opening, (1.0, x[t], 0.0, 0.0, 0.0))
        n, mean, second, third, fourth = _merge(endings[place + 1], opening)
        result[0, t] = mean
        result[1, t] = np.sqrt(second / (n - 1)) if n > 1 else abs(mean)
        if second * second > 0:
            result[2, t] = np.sqrt(n / second) * third / second
            result[3, t] = n * fourth / (second * second) - 3
    return result
