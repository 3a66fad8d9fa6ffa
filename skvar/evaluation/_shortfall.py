"""Tests of ES from the losses beyond VaR.

Each statistic is a function of the exception days and the excesses on them, so the same code
serves the observed history and the simulated ones.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from skvar.core._typing import Floats, Ints
from skvar.evaluation._record import Finding, Record, Untestable
from skvar.evaluation._simulation import (
    TAIL_SHAPES,
    affordable,
    at_hits,
    random_hits,
    unit_excess,
    upper_pvalue,
)

Statistic = Callable[[Ints, Floats], Floats]


def require_positive_es(record: Record) -> None:
    if (record.es <= 0).any():
        raise Untestable("it divides by ES, which is not always positive")


def _monte_carlo(
    record: Record, statistic: Statistic, hits: Ints, rng: np.random.Generator
) -> tuple[float, float]:
    """The observed statistic, and the chance of a larger one in the histories `hits`."""
    excess = (record.loss - record.var)[record.hits]
    observed = float(statistic(record.hits[None], excess[None])[0])
    mean_excess = at_hits(record.es - record.var, hits)
    depth = rng.standard_exponential(hits.shape)
    simulated = (statistic(hits, mean_excess * unit_excess(depth, shape)) for shape in TAIL_SHAPES)
    return observed, max(upper_pvalue(observed, values) for values in simulated)


def acerbi_szekely(record: Record) -> Finding:
    """Z2 of Acerbi and Székely (2014): 0 for a correct model, negative if risk is understated."""
    require_positive_es(record)

    def minus_z2(hits: Ints, excess: Floats) -> Floats:
        ratios = (at_hits(record.var, hits) + excess) * at_hits(1 / record.es, hits)
        return ratios.sum(axis=1) / record.expected - 1

    rng = record.generator()
    observed, pvalue = _monte_carlo(record, minus_z2, random_hits(record, rng), rng)
    fault = "Tail losses are more frequent or larger than ES allows."
    return Finding(-observed, pvalue, "simulated", fault)


def mcneil_frey(record: Record) -> Finding:
    """McNeil and Frey (2000): the t statistic of (loss - ES) / ES on exception days, one-sided."""
    require_positive_es(record)
    count = len(record.hits)
    if count < 2:
        raise Untestable(f"it needs two exceptions, and there {'is 1' if count else 'are none'}")
    if np.ptp((record.loss / record.es)[record.hits]) < 1e-12:
        raise Untestable("every exception is the same multiple of ES")
    es, mean_excess = record.es[record.hits], (record.es - record.var)[record.hits]

    def t_statistic(_: Ints, excess: Floats) -> Floats:
        residuals = (excess - mean_excess) / es
        spread = np.maximum(residuals.std(axis=1, ddof=1), 1e-300)
        return np.sqrt(count) * residuals.mean(axis=1) / spread

    same_days = np.broadcast_to(record.hits, (affordable(record.simulations, count), count))
    observed, pvalue = _monte_carlo(record, t_statistic, same_days, record.generator())
    fault = "Losses beyond VaR are larger than ES."
    return Finding(observed, pvalue, "simulated", fault, special.ndtr(-observed))


def nolde_ziegel(record: Record) -> Finding:
    """The simple calibration test of Nolde and Ziegel (2017): a Wald test of VaR and ES at once."""
    days, level = record.days, record.quantile
    if (1 - level) ** days > 0.05:
        # The statistic is at its largest with no exception, so it could never be significant.
        needed = math.ceil(math.log(0.05) / math.log1p(-level))
        raise Untestable(f"it cannot reject with under {needed:,} periods")
    mean_excess = record.es - record.var

    def wald(hits: Ints, excess: Floats) -> Floats:
        # Sums over all days of a = level - hit and b = excess / level - mean_excess.
        count, scaled = (hits < days).sum(axis=1), excess / level
        promised = at_hits(mean_excess, hits)
        a = days * level - count
        b = scaled.sum(axis=1) - mean_excess.sum()
        aa = days * level**2 + count * (1 - 2 * level)
        ab = level * b - (scaled - promised).sum(axis=1)
        bb = (scaled * (scaled - 2 * promised)).sum(axis=1) + mean_excess @ mean_excess
        # b adds to the statistic only what a does not already say.
        unexplained = bb - ab**2 / aa
        adds = unexplained > 1e-10 * bb
        return a**2 / aa + adds * (b - a * ab / aa) ** 2 / np.where(adds, unexplained, 1.0)

    rng = record.generator()
    observed, pvalue = _monte_carlo(record, wald, random_hits(record, rng), rng)
    fault = "VaR and ES are not both right on average."
    return Finding(observed, pvalue, "simulated", fault, special.chdtrc(2, observed))
