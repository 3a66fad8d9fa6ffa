"""Tests of the forecast distribution, from its probability integral transforms (`pit`).

The docstring of `backtest` has the full references.
"""

import math

import numpy as np
from scipy import optimize, special

from skvar.core._typing import Floats, Ints
from skvar.evaluation._inputs import Sample, Untestable
from skvar.evaluation._monte_carlo import Tally, random_hits, shuffled_hits
from skvar.evaluation._result import Suite, TestResult
from skvar.evaluation._var_tests import LAGS

TESTS = Suite()

_MIN_DAYS = 20


def _violations(sample: Sample) -> Floats:
    """How deep in the tail each outcome fell, from 0 to 1. Uniform on exception days."""
    return np.maximum(1 - sample.pit / sample.quantile, 0)


@TESTS.add("Du-Escanciano", "The depth of the tail fits.")
def du_escanciano(sample: Sample) -> TestResult:
    """Du and Escanciano (2017): the mean cumulative violation, which should be quantile / 2."""
    level, observed = sample.quantile, _violations(sample).mean()
    rng = sample.generator()
    real = random_hits(sample, rng) < sample.days
    simulated = (real * rng.random(real.shape)).sum(axis=1) / sample.days
    z = (observed - level / 2) * math.sqrt(sample.days / (level * (1 / 3 - level / 4)))
    verdict = f"Outcomes reach {'further' if z > 0 else 'less far'} into the tail than forecast."
    tally = Tally.two_sided(observed, simulated)
    return TestResult.simulated(observed, tally, verdict, 2 * special.ndtr(-abs(z)))


def _box_pierce(hits: Ints, depths: Floats, sample: Sample) -> Floats:
    """The Box-Pierce statistic of each history's violations, centred at quantile / 2."""
    days, centre = sample.days, sample.quantile / 2
    variance = (depths * (depths - 2 * centre)).sum(axis=1) / days + centre**2
    total = np.zeros(len(hits))
    for lag in range(1, LAGS + 1):
        products = -centre * (depths * (1.0 * (hits >= lag) + (hits < days - lag))).sum(axis=1)
        for step in range(1, lag + 1):
            paired = hits[:, step:] - hits[:, :-step] == lag
            products += (paired * depths[:, step:] * depths[:, :-step]).sum(axis=1)
        total += ((products / (days - lag) + centre**2) / variance) ** 2
    return days * total


@TESTS.add("Du-Escanciano conditional", "No sign that tail outcomes follow one another.")
def du_escanciano_conditional(sample: Sample) -> TestResult:
    """Du and Escanciano (2017): are cumulative violations autocorrelated, at four lags?"""
    violations = _violations(sample)
    hits = np.flatnonzero(violations)
    if len(hits) < 2 or sample.days < _MIN_DAYS:
        raise Untestable(f"it needs {_MIN_DAYS} periods, two of them in the tail")
    observed = _box_pierce(hits[None], violations[hits][None], sample)[0]
    rng = sample.generator()
    shuffled = shuffled_hits(sample.days, len(hits), sample.simulations, rng)
    depths = rng.permuted(np.broadcast_to(violations[hits], shuffled.shape), axis=1)
    tally = Tally.upper(observed, _box_pierce(shuffled, depths, sample))
    verdict = "Tail outcomes follow one another."
    return TestResult.simulated(observed, tally, verdict, special.chdtrc(LAGS, observed))


@TESTS.add("Berkowitz", "The whole forecast distribution fits.")
def berkowitz(sample: Sample) -> TestResult:
    """Berkowitz (2001): the exact likelihood ratio of a Gaussian AR(1) to standard white noise."""
    if ((sample.pit == 0) | (sample.pit == 1)).any():
        raise Untestable("a transform of exactly 0 or 1 has no normal score")
    if sample.days < _MIN_DAYS or np.ptp(sample.pit) == 0:
        raise Untestable(f"it needs {_MIN_DAYS} periods whose transforms differ")
    z = special.ndtri(sample.pit)

    def deviance(rho: float) -> float:
        first = math.sqrt(1 - rho**2)
        shocks = np.r_[first * z[0], z[1:] - rho * z[:-1]]
        constant = np.r_[first, np.full(len(z) - 1, 1 - rho)]
        shocks -= constant * (constant @ shocks) / (constant @ constant)
        return len(z) * (math.log(np.mean(shocks**2)) + 1) - 2 * math.log(first)

    best = optimize.minimize_scalar(deviance, bounds=(-0.9999, 0.9999), options={"xatol": 1e-8})
    observed = max(z @ z - best.fun, 0.0)
    pvalue = special.chdtrc(3, observed)
    verdict = "The forecast distribution has the wrong centre or width, or ignores a trend."
    return TestResult(observed, pvalue, "asymptotic", verdict, pvalue)
