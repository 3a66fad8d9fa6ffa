"""American puts by the integral equation of their exercise boundary.

This is the method of Andersen, Lake and Offengenden (2016), with their fixed point B. The boundary
does not depend on spot, so one solution serves every spot. The strike is 1 and the rate is
positive. A market is a row of volatility, rate, dividend yield and life.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev, legendre

from skvar.core._jit import vector_kernel
from skvar.core._typing import Floats, Ints

# Fixed counts, so that a price is smooth in the market.
_NODES, _POINTS, _PREMIUM_POINTS, _ITERATIONS = 8, 12, 32, 8


def _quadrature(count: int) -> tuple[Floats, Floats]:
    """Points and weights on [0, 1]. The substitution sin² removes a square root at each end."""
    points, weights = legendre.leggauss(count)
    angles = (points + 1) * np.pi / 4
    return np.sin(angles) ** 2, weights * np.pi / 4 * np.sin(2 * angles)


def _interpolation(times: Floats) -> Floats:
    """A row for each node: its weight at each of `times`, by a polynomial in the root of time."""
    known = chebyshev.chebvander(2 * np.sqrt(np.append(0, _TIMES)) - 1, _NODES)
    wanted = chebyshev.chebvander(2 * np.sqrt(times) - 1, _NODES)
    return np.ascontiguousarray(np.linalg.solve(known.T, wanted.T)[1:])


# All times are shares of the life, counted back from expiry.
_TIMES = np.sin(np.pi / 2 * np.arange(1, _NODES + 1) / _NODES) ** 4
_SHARES, _WEIGHTS = _quadrature(_POINTS)
_EARLIER = np.outer(_TIMES, _SHARES).ravel()
_GAPS = np.outer(_TIMES, 1 - _SHARES).ravel()
_SPANS = np.outer(_TIMES, _WEIGHTS).ravel()
_TO_EARLIER = _interpolation(_EARLIER)
_PREMIUM_TIMES, _PREMIUM_WEIGHTS = _quadrature(_PREMIUM_POINTS)
_TO_PREMIUM = _interpolation(np.append(_PREMIUM_TIMES, 1.0))


@vector_kernel
def _normal(x: float) -> float:
    """The normal distribution function to 1.5e-7 (Abramowitz and Stegun, 26.2.19).

    It needs no exponential, so loops over it use vector instructions.
    """
    z = min(abs(x), 40.0)
    base = 3.80036e-5 + z * (4.88906e-5 + z * 5.383e-6)
    base = 1 + z * (0.049867347 + z * (0.0211410061 + z * (0.0032776263 + z * base)))
    base *= base
    base *= base
    base *= base
    tail = 0.5 / (base * base)
    return tail if x < 0 else 1 - tail


@vector_kernel
def _interpolate(depths: Floats, weights: Floats, result: Floats) -> None:
    """The boundary's depth between the nodes. Its square is the smoother curve."""
    for point in range(len(result)):
        square = 0.0
        for node in range(_NODES):
            square += depths[node] * depths[node] * weights[node, point]
        result[point] = math.sqrt(max(square, 0.0))


@vector_kernel
def _first_depths(
    volatility: float, rate: float, dividend: float, life: float, top: float
) -> Floats:
    """A first guess, which runs from the boundary at expiry to that of a perpetual put."""
    slope = (rate - dividend) / volatility**2 - 0.5
    power = slope + math.sqrt(slope**2 + 2 * rate / volatility**2)
    deepest = max(top + math.log1p(1 / power), 1e-12)
    reach = 2.0 if rate >= dividend else 0.7
    return -deepest * np.expm1(-reach * volatility * np.sqrt(life * _TIMES) / deepest)


@vector_kernel
def put_boundaries(markets: Floats) -> Floats:
    """For each market, the log of the boundary at the points of the premium, and then today."""
    result = np.empty((len(markets), _PREMIUM_POINTS + 1))
    size = _NODES * _POINTS
    earlier, cash, shares = np.empty(size), np.empty(size), np.empty(size)
    interest, payout, roots = np.empty(size), np.empty(size), np.sqrt(_GAPS)
    for row in range(len(markets)):
        volatility, rate, dividend, life = markets[row]
        if row == 0 or (rate, dividend, life) != (
            markets[row - 1, 1],
            markets[row - 1, 2],
            markets[row - 1, 3],
        ):
            interest = rate * life * _SPANS * np.exp(-rate * life * _GAPS)
            payout = dividend * life * _SPANS * np.exp(-dividend * life * _GAPS)
        discounts, retained = np.exp(-rate * life * _TIMES), np.exp(-dividend * life * _TIMES)
        widths = volatility * math.sqrt(life) * roots
        inverses, drift = 1 / widths, (rate - dividend - volatility**2 / 2) * life
        # A depth is how far the log of the boundary lies below `top`, its value at expiry.
        top = math.log(rate / dividend) if dividend > rate else 0.0
        depths = _first_depths(volatility, rate, dividend, life, top)
        for _ in range(_ITERATIONS):
            _interpolate(depths, _TO_EARLIER, earlier)
            for node in range(_NODES):
                for point in range(_POINTS):
                    earlier[node * _POINTS + point] -= depths[node]
            for point in range(size):
                d2 = (earlier[point] + drift * _GAPS[point]) * inverses[point]
                cash[point] = interest[point] * _normal(d2)
                shares[point] = payout[point] * _normal(d2 + widths[point])
            for node in range(_NODES):
                width = volatility * math.sqrt(life * _TIMES[node])
                d2 = (top - depths[node] + drift * _TIMES[node]) / width
                above, below = discounts[node] * _normal(d2), retained[node] * _normal(d2 + width)
                for point in range(_POINTS):
                    above += cash[node * _POINTS + point]
                    below += shares[node * _POINTS + point]
                if above > 0 and below > 0:
                    depths[node] = max(top - math.log(above / below), 0.0)
        _interpolate(depths, _TO_PREMIUM, result[row])
        result[row] = top - result[row]
    return result


@vector_kernel
def put_premiums(
    log_spots: Floats, volatilities: Floats, markets: Floats, first: Ints, weights: Floats
) -> Floats:
    """What the right to exercise early adds to a European put; minus infinity where it is used.

    The boundary for spot i is a mix, by `weights[i]`, of those of the markets from `first[i]` on.
    These markets differ in volatility only.
    """
    boundaries, result = put_boundaries(markets), np.empty(len(log_spots))
    waits = np.outer(markets[:, 3], 1 - _PREMIUM_TIMES)
    roots = np.sqrt(waits)
    inverses = 1 / roots
    spans = np.outer(markets[:, 3], _PREMIUM_WEIGHTS)
    interest = markets[:, 1:2] * spans * np.exp(-markets[:, 1:2] * waits)
    payout = markets[:, 2:3] * spans * np.exp(-markets[:, 2:3] * waits)
    boundary = np.empty(_PREMIUM_POINTS + 1)
    for row in range(len(log_spots)):
        at, log_spot, volatility = first[row], log_spots[row], volatilities[row]
        for point in range(len(boundary)):
            boundary[point] = weights[row, 0] * boundaries[at, point]
        for neighbour in range(1, weights.shape[1]):
            weight = weights[row, neighbour]
            for point in range(len(boundary)):
                boundary[point] += weight * boundaries[at + neighbour, point]
        if log_spot <= boundary[-1]:
            result[row] = -np.inf
            continue
        drift = markets[at, 1] - markets[at, 2] - volatility**2 / 2
        spot, inverse, premium = math.exp(log_spot), 1 / volatility, 0.0
        for point in range(_PREMIUM_POINTS):
            d2 = (log_spot - boundary[point] + drift * waits[at, point]) * inverses[at, point]
            d2 *= inverse
            premium += interest[at, point] * _normal(-d2)
            premium -= spot * payout[at, point] * _normal(-d2 - volatility * roots[at, point])
        result[row] = max(premium, 0.0)
    return result
