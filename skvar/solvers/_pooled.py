"""The measure of volatility of release 0.1.0's PooledVaR, which models stored then still use."""

import numpy as np

from skvar.core._smoothing import ewma
from skvar.core._typing import Floats


def _yesterday(values: Floats) -> Floats:
    return np.append(0.0, values[:-1])


def _terms(returns: Floats) -> tuple[Floats, Floats]:
    """The terms of the scale, of shape (n_terms, n_rows), and the mean size of recent returns."""
    moves = np.abs(returns)
    ever, recent = ewma(moves, 1.0), ewma(moves, 0.94)
    size = 0.8 * recent + 0.2 * ever
    before = _yesterday(size)
    shocks = np.divide(returns, before, out=np.zeros(len(size)), where=before > 0).clip(-6, 6)
    trend = ewma(shocks, 0.85)
    # The weight of the series' own estimates: a half after 200 rows, and at most 62%.
    seen = np.minimum(np.arange(1, len(size) + 1), 330)
    trust = seen / (seen + 200)
    # Negative where falls bring large moves, as in stocks; positive where rises do, as in gas.
    leverage = ewma((np.abs(shocks) - ewma(np.abs(shocks), 0.997)) * _yesterday(trend), 0.997)
    heavy = ewma(np.maximum(-shocks - 1.8, 0), 0.997)
    lines = [
        ever,
        recent,
        np.sqrt(ewma(returns**2, 0.8)),
        ewma(returns, 0.8),
        np.abs(ewma(returns, 0.94)),
        ewma(returns, 0.997),
        size * trust * leverage * trend,
        size * (trust * heavy + (1 - trust) * 0.06),
    ]
    return np.array(lines), size


def pooled_scale(returns: Floats, weights: Floats) -> Floats:
    """Roughly the 98% VaR after each return. The floor matters only far from any market seen."""
    lines, size = _terms(returns)
    return np.maximum(weights @ lines, size)
