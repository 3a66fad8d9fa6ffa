"""Is the number of exceptions right? All p-values are exact."""

from typing import Any

import numpy as np
from scipy import special, stats

from skvar.evaluation._record import Finding, Record, Untestable
from skvar.evaluation._simulation import not_below


def coverage_ratio(count: Any, days: Any, quantile: float) -> Any:
    """Kupiec's likelihood ratio for `count` exceptions in `days`."""
    hit = special.rel_entr(count, days * quantile)
    quiet = special.rel_entr(days - count, days * (1 - quantile))
    return np.maximum(2 * (hit + quiet), 0.0)


def count_fault(record: Record) -> str:
    if len(record.hits) > record.expected:
        return "Too many exceptions: VaR is too low."
    return "Too few exceptions: VaR is too high."


def kupiec(record: Record) -> Finding:
    """Kupiec's (1995) proportion of failures."""
    counts = np.arange(record.days + 1)
    ratios = coverage_ratio(counts, record.days, record.quantile)
    observed = ratios[len(record.hits)]
    pvalue = stats.binom.pmf(counts[not_below(ratios, observed)], record.days, record.quantile)
    return Finding(
        observed, pvalue.sum(), "exact", count_fault(record), special.chdtrc(1, observed)
    )


def binomial(record: Record) -> Finding:
    """The two-sided exact binomial test. The statistic is the count."""
    count = len(record.hits)
    pvalue = stats.binomtest(count, record.days, record.quantile).pvalue
    return Finding(count, pvalue, "exact", count_fault(record))


def first_failure(record: Record) -> Finding:
    """Kupiec's (1995) time until first failure, which is geometric for a correct model."""
    if not len(record.hits):
        raise Untestable("there is no exception to time")
    wait = int(record.hits[0]) + 1
    # The ratio falls until 1 / quantile and then rises. Waits past the grid count as extreme.
    longest = max(wait, min(int(40 / record.quantile), 1_000_000))
    waits = np.arange(1, longest + 1)
    ratios = coverage_ratio(1, waits, record.quantile)
    observed = ratios[wait - 1]
    chances = record.quantile * (1 - record.quantile) ** (waits - 1)
    pvalue = chances[not_below(ratios, observed)].sum() + (1 - record.quantile) ** longest
    fault = f"The first exception came too {'soon' if wait * record.quantile < 1 else 'late'}."
    return Finding(observed, pvalue, "exact", fault, special.chdtrc(1, observed))
