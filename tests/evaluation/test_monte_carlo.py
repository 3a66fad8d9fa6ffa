"""Simulated histories, and the p-values that come from them."""

import itertools

import numpy as np
from scipy import special, stats

from skvar import backtest
from skvar.evaluation._monte_carlo import Tally, shuffled_hits
from skvar.measures._distributions import normal_tail


def test_shuffled_histories_are_equally_likely():
    hits = shuffled_hits(6, 3, 20_000, np.random.default_rng(0))
    placements, counts = np.unique(hits, axis=0, return_counts=True)
    assert list(map(tuple, placements)) == list(itertools.combinations(range(6), 3))
    assert stats.chisquare(counts).pvalue > 0.01


def test_simulated_pvalues_approach_their_limits():
    realized = np.random.default_rng(5).normal(size=6000)
    var, es = -np.array(normal_tail(0.1))
    pit = special.ndtr(realized)
    tests = backtest(realized, var, es, quantile=0.1, pit=pit, significance=0.025).tests
    # Neither of these has a chi-squared limit: one wait is one draw, and waits are whole days.
    both = tests.dropna(subset="asymptotic_pvalue").drop(["first_failure", "duration"])
    assert len(both) == 10
    # These judge each side of the error apart, and the sides are not yet equally likely.
    slack = np.where(both.index.isin(["nolde_ziegel", "bayer_dimitriadis"]), 0.12, 0.04)
    np.testing.assert_array_less((both["pvalue"] - both["asymptotic_pvalue"]).abs(), slack)


def test_a_tally_counts_the_observed_history_and_keeps_the_larger_pvalue():
    null = np.arange(99.0)
    assert Tally.upper(95, null).pvalue == 0.05
    assert Tally.upper(95, null, null + 5).pvalue == 0.1
    assert Tally.two_sided(1, null).pvalue == Tally.two_sided(97, null).pvalue == 0.06
