"""The calibration test of expectile forecasts."""

from functools import lru_cache

import numpy as np
from scipy import special, stats

from skvar.core._typing import Floats
from skvar.evaluation._record import Finding, Record, Untestable
from skvar.evaluation._simulation import two_sided_pvalue

# Outcomes are simulated as nearly normal and as very heavy-tailed, and the larger p is kept.
_DEGREES_OF_FREEDOM = (100, 3)


def _identification(outcome: Floats, expectile: Floats | float, level: float) -> Floats:
    """Has mean 0 exactly when `expectile` is the true one."""
    error = outcome - expectile
    return np.abs(level - (error < 0)) * error


@lru_cache(maxsize=16)
def _binned_null(dof: int, level: float) -> tuple[Floats, Floats]:
    """Identification values and their chances. Bins make the cost the same for any length."""
    edges = np.sinh(np.linspace(-5.5, 5.5, 161))
    chances = np.diff(special.stdtr(dof, edges))
    outcomes = (edges[1:] + edges[:-1]) / 2
    expectile = stats.expectile(outcomes, level, weights=chances)
    return _identification(outcomes, expectile, level), chances / chances.sum()


def expectile_calibration(record: Record) -> Finding:
    """The simple calibration test of Nolde and Ziegel (2017), as a signed statistic."""
    values = _identification(-record.loss, record.expectile, record.expectile_level)
    if not values.any():
        raise Untestable("the forecasts equal the outcomes")
    observed = values.sum() / np.linalg.norm(values)
    rng, pvalue = record.generator(), 0.0
    for dof in _DEGREES_OF_FREEDOM:
        bins, chances = _binned_null(dof, record.expectile_level)
        counts = rng.multinomial(record.days, chances, record.simulations)
        pvalue = max(pvalue, two_sided_pvalue(observed, counts @ bins / np.sqrt(counts @ bins**2)))
    fault = f"The forecasts lie {'below' if observed > 0 else 'above'} the true expectile."
    return Finding(observed, pvalue, "simulated", fault, 2 * special.ndtr(-abs(observed)))
