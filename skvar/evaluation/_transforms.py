"""Tests on probability transforms: each outcome's rank in its own forecast distribution."""

import math

import numpy as np
from scipy import optimize, special

from skvar.core._typing import Floats, Ints
from skvar.evaluation._clustering import LAGS
from skvar.evaluation._record import Finding, Record, Untestable
from skvar.evaluation._simulation import (
    random_hits,
    shuffled_hits,
    two_sided_pvalue,
    upper_pvalue,
)

_MIN_DAYS = 20


def _violations(record: Record) -> Floats:
    """How deep in the tail each outcome fell, from 0 to 1. Uniform on exception days."""
    return np.maximum(1 - record.pit / record.quantile, 0)


def du_escanciano(record: Record) -> Finding:
    """Du and Escanciano (2017): the mean cumulative violation, which should be quantile / 2."""
    level, observed = record.quantile, _violations(record).mean()
    rng = record.generator()
    real = random_hits(record, rng) < record.days
    simulated = (real * rng.random(real.shape)).sum(axis=1) / record.days
    z = (observed - level / 2) * math.sqrt(record.days / (level * (1 / 3 - level / 4)))
    fault = f"Outcomes reach {'further' if z > 0 else 'less far'} into the tail than forecast."
    pvalue = two_sided_pvalue(observed, simulated)
    return Finding(observed, pvalue, "simulated", fault, 2 * special.ndtr(-abs(z)))


def _portmanteau(hits: Ints, depths: Floats, record: Record) -> Floats:
    """Box-Pierce on violations centred at their mean under the null, for each history."""
    days, centre = record.days, record.quantile / 2
    variance = (depths * (depths - 2 * centre)).sum(axis=1) / days + centre**2
    total = np.zeros(len(hits))
    for lag in range(1, LAGS + 1):
        products = -centre * (depths * (1.0 * (hits >= lag) + (hits < days - lag))).sum(axis=1)
        for step in range(1, lag + 1):
            paired = hits[:, step:] - hits[:, :-step] == lag
            products += (paired * depths[:, step:] * depths[:, :-step]).sum(axis=1)
        total += ((products / (days - lag) + centre**2) / variance) ** 2
    return days * total


def du_escanciano_conditional(record: Record) -> Finding:
    """Du and Escanciano (2017): are cumulative violations autocorrelated, at four lags?"""
    violations = _violations(record)
    hits = np.flatnonzero(violations)
    if len(hits) < 2 or record.days < _MIN_DAYS:
        raise Untestable(f"it needs {_MIN_DAYS} periods, two of them in the tail")
    observed = _portmanteau(hits[None], violations[hits][None], record)[0]
    rng = record.generator()
    shuffled = shuffled_hits(record.days, len(hits), record.simulations, rng)
    depths = rng.permuted(np.broadcast_to(violations[hits], shuffled.shape), axis=1)
    pvalue = upper_pvalue(observed, _portmanteau(shuffled, depths, record))
    fault = "Tail outcomes follow one another."
    return Finding(observed, pvalue, "simulated", fault, special.chdtrc(LAGS, observed))


def berkowitz(record: Record) -> Finding:
    """Berkowitz (2001): the exact likelihood ratio of a Gaussian AR(1) to standard white noise."""
    if ((record.pit == 0) | (record.pit == 1)).any():
        raise Untestable("a transform of exactly 0 or 1 has no normal score")
    if record.days < _MIN_DAYS or np.ptp(record.pit) == 0:
        raise Untestable(f"it needs {_MIN_DAYS} periods whose transforms differ")
    z = special.ndtri(record.pit)

    def deviance(rho: float) -> float:
        first = math.sqrt(1 - rho**2)
        shocks = np.r_[first * z[0], z[1:] - rho * z[:-1]]
        constant = np.r_[first, np.full(len(z) - 1, 1 - rho)]
        shocks -= constant * (constant @ shocks) / (constant @ constant)
        return len(z) * (math.log(np.mean(shocks**2)) + 1) - 2 * math.log(first)

    best = optimize.minimize_scalar(deviance, bounds=(-0.9999, 0.9999), options={"xatol": 1e-8})
    observed = max(z @ z - best.fun, 0.0)
    pvalue = special.chdtrc(3, observed)
    fault = "The forecast distribution has the wrong centre or width, or ignores a trend."
    return Finding(observed, pvalue, "asymptotic", fault, pvalue)
