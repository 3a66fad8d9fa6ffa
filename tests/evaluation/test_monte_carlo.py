"""Simulated histories, and the p-values that come from them."""

import itertools

import numpy as np
from scipy import special, stats

from skvar import backtest
from skvar.evaluation._monte_carlo import shuffled_hits
from skvar.measures._distributions import normal_tail


def test_shuffled_histories_are_equally_likely():
    hits = shuffled_hits(6, 3, 20_000, np.random.default_rng(0))
    placements, counts = np.unique(hits, axis=0, return_counts=True)
    assert list(map(tuple, placements)) == list(itertools.combinations(range(6), 3))
    assert stats.chisquare(counts).pvalue > 0.01


def test_simulated_pvalues_approach_their_limits():
    realized = np.random.default_rng(5).normal(size=6000)
    var, es = -np.array(normal_tail(0.1))
    tests = backtest(realized, var, es, quantile=0.1, pit=special.ndtr(realized)).tests
    # Neither of these has a chi-squared limit: one wait is one draw, and waits are whole days.
    both = tests.dropna(subset="asymptotic_pvalue").drop(["first_failure", "duration"])
    assert len(both) == 10
    np.testing.assert_allclose(both["pvalue"], both["asymptotic_pvalue"], atol=0.04)
