"""Rolling moments in linear time, without ever subtracting a value that leaves the window."""

import numpy as np

from skvar.core._jit import kernel
from skvar.core._typing import Floats

# The count, the mean, and the sums of the second, third and fourth powers of the deviations.
Sums = tuple[float, float, float, float, float]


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
    crash leaves no rounding error behind. A single value's deviation is taken as its size.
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
