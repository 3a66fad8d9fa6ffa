"""How an option's own volatility moves: with the market's, and along the smile."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from skvar.core._typing import Floats
from skvar.derivatives._calendar import DAYS_A_YEAR

# The width of the smile's middle, its lowest and highest point in units of that width, its slopes
# at those ends, and Chebyshev coefficients. Empty where volatility sticks to the strike.
Smile = tuple[float, ...]

_MAX_DEGREE = 8


def term_weight(maturity: float) -> float:
    """An option's move in log volatility, for each unit of the market's 30-day volatility.

    It falls with the root of maturity. The ten extra days keep it finite at expiry.
    """
    return math.sqrt(40 / (DAYS_A_YEAR * maturity + 10))


def fit_smile(moneyness: Floats, volatilities: Floats, maturity: float) -> Smile:
    """A smooth curve of log volatility against log(strike / spot), through two strikes or more."""
    width = float(np.median(volatilities)) * math.sqrt(maturity)
    # This scale draws in the wings, where quotes are far apart and the smile is nearly straight.
    places = np.arcsinh(moneyness / width)
    low, high, count = places.min(), places.max(), len(np.unique(places))
    degree = min(count - 1, max(2, count // 4), _MAX_DEGREE)
    terms = chebyshev.chebfit(2 * (places - low) / (high - low) - 1, np.log(volatilities), degree)
    slopes = chebyshev.chebval(np.array([-1.0, 1.0]), chebyshev.chebder(terms))
    return tuple(map(float, (width, low, high, *slopes, *terms)))


def log_smile(smile: Smile, moneyness: Any) -> Floats:
    """The curve's log volatility. Beyond its strikes it keeps its slope, and then levels off."""
    width, low, high, left, right, *terms = smile
    place = 2 * (np.arcsinh(moneyness / width) - low) / (high - low) - 1
    inside = np.clip(place, -1, 1)
    # It levels off within half a width, since few quotes say little about the far wings.
    reach = 1 / (high - low)
    beyond = np.where(place < 0, left, right) * reach * np.tanh((place - inside) / reach)
    return chebyshev.chebval(inside, terms) + beyond
