"""Could the exceptions have been foreseen, from earlier ones or from the VaR itself?"""

from typing import Any

import numpy as np
from scipy import special

from skvar.core._typing import Floats, Ints
from skvar.evaluation._coverage import count_fault, coverage_ratio
from skvar.evaluation._record import Finding, Record, Untestable
from skvar.evaluation._simulation import (
    at_hits,
    not_below,
    random_hits,
    shuffled_hits,
    upper_pvalue,
)

LAGS = 4
_MAX_WEIBULL_SHAPE = 10.0


def _markov_ratio(days: int, count: Any, repeats: Any, first: Any, last: Any) -> Any:
    """Christoffersen's ratio, from the pairs of adjacent exceptions and the state of both ends."""
    into, out_of = count - first - repeats, count - last - repeats
    quiet = days - 1 - repeats - into - out_of

    def fitted(a: Any, b: Any) -> Any:
        return special.xlogy(a, a) + special.xlogy(b, b) - special.xlogy(a + b, a + b)

    gain = fitted(quiet, into) + fitted(out_of, repeats) - fitted(quiet + out_of, into + repeats)
    return np.where(gain > 1e-11, 2 * gain, 0.0)


def _transitions(hits: Ints, days: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The arguments of `_markov_ratio` for each history."""
    real = hits < days
    repeats = ((np.diff(hits) == 1) & real[..., 1:]).sum(axis=-1)
    return real.sum(axis=-1), repeats, (hits == 0).sum(axis=-1), (hits == days - 1).sum(axis=-1)


def _log_splits(total: int, parts: Ints) -> Floats:
    """The log of the number of ways to cut `total` days into `parts` spells."""
    return special.gammaln(total) - special.gammaln(parts) - special.gammaln(total - parts + 1)


def independence(record: Record) -> Finding:
    """Christoffersen (1998). The p-value counts every placement of the same exceptions."""
    days = record.days
    count, repeats, first, last = _transitions(record.hits, days)
    observed = float(_markov_ratio(days, count, repeats, first, last))
    pvalue = 1.0
    if 0 < count < days:
        runs, starts, ends = np.mgrid[1 : count + 1, :2, :2].reshape(3, -1)
        lulls = runs + 1 - starts - ends
        possible = (lulls >= 1) & (lulls <= days - count)
        runs, starts, ends, lulls = (values[possible] for values in (runs, starts, ends, lulls))
        chances = special.softmax(
            _log_splits(int(count), runs) + _log_splits(days - int(count), lulls)
        )
        ratios = _markov_ratio(days, count, count - runs, starts, ends)
        pvalue = chances[not_below(ratios, observed)].sum()
    more = "more" if repeats * days > count**2 else "less"
    fault = f"An exception makes another {more} likely in the next period."
    return Finding(observed, pvalue, "exact", fault, special.chdtrc(1, observed))


def conditional_coverage(record: Record) -> Finding:
    """Christoffersen (1998): the sum of Kupiec's ratio and the ratio for independence."""

    def ratios(hits: Ints) -> tuple[Any, Any]:
        count, *rest = _transitions(hits, record.days)
        coverage = coverage_ratio(count, record.days, record.quantile)
        return coverage, coverage + _markov_ratio(record.days, count, *rest)

    coverage, observed = map(float, ratios(record.hits))
    pvalue = upper_pvalue(observed, ratios(random_hits(record, record.generator()))[1])
    fault = count_fault(record) if 2 * coverage > observed else "Exceptions depend on each other."
    return Finding(observed, pvalue, "simulated", fault, special.chdtrc(2, observed))


def _dq_statistics(hits: Ints, var: Floats, quantile: float) -> Floats:
    """The explained sum of squares of each history's regression, over its variance."""
    days = len(var)
    # followed[d]: is there another exception d days after this one?
    followed = np.zeros((LAGS + 1, *hits.shape), dtype=bool)
    followed[0] = True
    for step in range(1, LAGS + 1):
        distance = hits[:, step:] - hits[:, :-step]
        for gap in range(step, LAGS + 1):
            followed[gap, :, :-step] |= distance == gap

    # Cross products of: the hit, its lags, the constant, VaR. The last two are orthogonal.
    products = np.zeros((len(hits), LAGS + 3, LAGS + 3))
    products[:, -2, -2], products[:, -1, -1] = days - LAGS, var @ var
    for lag in range(LAGS + 1):
        used = (hits >= LAGS - lag) & (hits < days - lag)
        products[:, lag, -2] = products[:, -2, lag] = used.sum(axis=1)
        products[:, lag, -1] = products[:, -1, lag] = at_hits(var[lag:], hits).sum(axis=1)
        for shorter in range(lag + 1):
            pairs = (used & followed[lag - shorter]).sum(axis=1)
            products[:, lag, shorter] = products[:, shorter, lag] = pairs

    moments = products[:, 1:, 0] - quantile * products[:, 1:, -2]
    # The ridge only matters for a regressor that is constant or absent, which it leaves out.
    gram = products[:, 1:, 1:] + 1e-9 * np.eye(LAGS + 2)
    slopes = np.linalg.solve(gram, moments[..., None])[..., 0]
    return (moments * slopes).sum(axis=1) / (quantile * (1 - quantile))


def standardised(values: Floats) -> Floats:
    """Mean 0 and variance 1, or all zeros if the values differ by rounding only."""
    spread = values.std()
    if spread <= 1e-10 * np.abs(values).max():
        return np.zeros_like(values)
    return (values - values.mean()) / spread


def dynamic_quantile(record: Record) -> Finding:
    """Engle and Manganelli (2004), out of sample: a constant, the VaR and four lagged hits."""
    if record.days <= 2 * LAGS + 2:
        raise Untestable(f"its regression needs more than {2 * LAGS + 2} periods")
    var = np.concatenate([np.zeros(LAGS), standardised(record.var[LAGS:])])
    observed = _dq_statistics(record.hits[None], var, record.quantile)[0]
    simulated = _dq_statistics(random_hits(record, record.generator()), var, record.quantile)
    fault = "The chance of an exception is off, or moves with recent exceptions or with VaR."
    limit = special.chdtrc(LAGS + 1 + var.any(), observed)
    return Finding(observed, upper_pvalue(observed, simulated), "simulated", fault, limit)


def _weibull_fits(hits: Ints, days: int) -> tuple[Floats, Floats]:
    """The likelihood ratio against the exponential, and the Weibull shape, of each history."""
    # The spells before the first exception and after the last are censored, and may be absent.
    before = np.where(hits[:, :1] > 0, hits[:, :1] + 1, 0)
    spells = np.hstack([before, np.diff(hits), days - 1 - hits[:, -1:]])
    present = spells > 0
    logs = np.log(np.maximum(spells, 1))
    mean_log = logs[:, 1:-1].mean(axis=1)

    shape = np.ones(len(hits))
    for _ in range(50):  # Newton's method on log(shape), the scale profiled out
        weights = np.exp(shape[:, None] * logs) * present
        total, weighted = weights.sum(axis=1), weights * logs
        centre = weighted.sum(axis=1) / total
        variance = (weighted * logs).sum(axis=1) / total - centre**2
        step = (1 / shape + mean_log - centre) / (1 / shape + shape * variance)
        previous, shape = shape, np.minimum(shape * np.exp(step.clip(-1, 1)), _MAX_WEIBULL_SHAPE)
        if np.abs(shape - previous).max() < 1e-6:
            break
    gain = np.log(previous * spells.sum(axis=1) / total) + (previous - 1) * mean_log
    return np.maximum(2 * (hits.shape[1] - 1) * gain, 0.0), previous


def duration(record: Record) -> Finding:
    """Christoffersen and Pelletier (2004): are the waits between exceptions memoryless?"""
    count = len(record.hits)
    if count < 2:
        raise Untestable(f"it needs two exceptions, and there {'is 1' if count else 'are none'}")
    if count == record.days:
        raise Untestable("every period is an exception")
    (observed,), (shape,) = _weibull_fits(record.hits[None], record.days)
    shuffled = shuffled_hits(record.days, count, record.simulations, record.generator())
    pvalue = upper_pvalue(observed, _weibull_fits(shuffled, record.days)[0])
    fault = "Exceptions come in bursts." if shape < 1 else "Exceptions are too evenly spaced."
    return Finding(observed, pvalue, "simulated", fault, special.chdtrc(1, observed))
