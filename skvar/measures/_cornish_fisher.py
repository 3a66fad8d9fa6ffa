"""The Cornish-Fisher expansion, rearranged where it is not monotone.

The expansion is a polynomial P of a standard normal Z. Its rearrangement (Chernozhukov,
Fernández-Val and Galichon, 2010) is the true quantile function of P(Z), which is P(z) itself
wherever P is increasing and takes that value once.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from skvar.core._typing import Floats

# The normal's probability beyond this many standard deviations is negligible.
_EDGE = 12.0


def cornish_fisher_tail(quantile: Any, skewness: Any, kurtosis: Any = None) -> tuple[Any, Any]:
    """The standardised quantile and tail mean, for numbers or arrays of levels and moments.

    `kurtosis` is the excess over 3. Without it the expansion stops at z + (z² - 1) skewness / 6.
    """
    quantile, *lines = np.broadcast_arrays(
        quantile, *_coefficients(np.asarray(skewness, dtype=float), kurtosis)
    )
    shape, quantile, terms = quantile.shape, quantile.ravel(), np.reshape(lines, (4, -1))
    root = special.ndtri(quantile)
    folded = np.abs(_mass_below(root, *terms) - quantile) > 1e-12 * quantile
    if folded.any():
        root[folded] = _rearranged_root(quantile[folded], terms[:, folded])
    bound = _polynomial(root, *terms)
    # Integrate P - bound, not P, so that a small error in the root cancels.
    edges, below = _pieces(root, *terms)
    integral = _antiderivative(edges, terms[0] - bound, *terms[1:])
    mean = bound + (np.diff(integral, axis=0) * below).sum(axis=0) / quantile
    return bound.reshape(shape)[()], mean.reshape(shape)[()]


def cornish_fisher_deviation(skewness: Any, kurtosis: Any) -> Any:
    """The standard deviation of P(Z). It should be 1, and grows as the expansion breaks down."""
    _, linear, square, cubic = _coefficients(np.asarray(skewness, dtype=float), kurtosis)
    return np.sqrt((linear + 3 * cubic) ** 2 + 2 * square**2 + 6 * cubic**2)


def _coefficients(skewness: Floats, kurtosis: Any) -> Floats:
    """P's coefficients, constant first."""
    linear, cubic = np.ones_like(skewness), np.zeros_like(skewness)
    if kurtosis is not None:
        linear = 1 - np.asarray(kurtosis) / 8 + 5 * skewness**2 / 36
        cubic = np.asarray(kurtosis) / 24 - skewness**2 / 18
    return np.array(np.broadcast_arrays(-skewness / 6, linear, skewness / 6, cubic))


def _polynomial(z: Floats, a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    return a + z * (b + z * (c + z * d))


def _antiderivative(z: Floats, a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    """The antiderivative of the polynomial times the normal density."""
    density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return (a + c) * special.ndtr(z) - density * (b + c * z + d * (z * z + 2))


def _quadratic_roots(a: Floats, b: Floats, c: Floats) -> Floats:
    """The roots of a + b z + c z², clipped to ±_EDGE. A root that does not exist is _EDGE."""
    with np.errstate(all="ignore"):
        half = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        roots = np.array([half / c, a / half])
    return np.where(np.isnan(roots), _EDGE, roots).clip(-_EDGE, _EDGE)


def _pieces(root: Floats, a: Floats, b: Floats, c: Floats, d: Floats) -> tuple[Floats, Any]:
    """The points where P crosses P(root), and whether P is lower between each and the next."""
    quotient = b + root * (c + root * d), c + root * d, d
    edge = np.full_like(root, _EDGE)
    edges = np.sort([-edge, root, *_quadratic_roots(*quotient), edge], axis=0)
    middle = (edges[1:] + edges[:-1]) / 2
    return edges, (middle - root) * _polynomial(middle, *quotient, 0 * d) < 0


def _mass_below(root: Floats, *terms: Floats) -> Floats:
    edges, below = _pieces(root, *terms)
    return (np.diff(special.ndtr(edges), axis=0) * below).sum(axis=0)


def _rearranged_root(quantile: Floats, terms: Floats) -> Floats:
    """A z at which P(z) is the quantile of P(Z): one lies between P's lowest and highest point."""
    from scipy.optimize.elementwise import find_root

    edge = np.full(terms.shape[1], _EDGE)
    turns = np.array([-edge, *_quadratic_roots(terms[1], 2 * terms[2], 3 * terms[3]), edge])
    heights = _polynomial(turns, *terms)
    ends = np.take_along_axis(turns, np.array([heights.argmin(0), heights.argmax(0)]), axis=0)
    return find_root(
        lambda z, level, *row: _mass_below(z, *row) - level,
        (ends.min(axis=0), ends.max(axis=0)),
        args=(quantile, *terms),
        tolerances={"xatol": 1e-14, "fatol": 1e-14 * quantile.min()},
    ).x
