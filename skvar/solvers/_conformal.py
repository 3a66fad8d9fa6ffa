"""Online correction of a quantile from its own exceptions."""

import math

import numpy as np

from skvar.core._jit import kernel
from skvar.core._typing import Floats


@kernel
def widening(margins: Floats, count: int, delay: int, quantile: float, rate: float) -> Floats:
    """The share by which to widen each of `count` forecasts.

    `margins[t]` is the widening that forecast t would have needed, known `delay` rows later; NaN
    teaches nothing. The logarithm of 1 + share rises by rate (1 - quantile) after an exception and
    falls by rate * quantile otherwise.
    """
    shares, level = np.empty(count), 0.0
    for t in range(count):
        if t >= delay and not math.isnan(margins[t - delay]):
            level += rate * ((margins[t - delay] > shares[t - delay]) - quantile)
        shares[t] = math.expm1(level)
    return shares
