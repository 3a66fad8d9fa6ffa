import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from skvar.measures import (
    expectile,
    extreme_expectile,
    extreme_expectile_shortfall,
    hill,
    mean_excess,
    peaks_over_threshold,
    weissman,
)


def pareto_grid(index, count=100_000):
    return ((np.arange(count) + 0.5) / count) ** -index


def reference(data_dir, name):
    return pd.read_csv(data_dir / "reference" / name).iloc[:, -1]


def test_danish_fire_losses(data_dir):
    tail = peaks_over_threshold(reference(data_dir, "danish_fire.csv"), 10)
    assert tail.probability == 109 / 2167
    assert (tail.shape, tail.scale) == pytest.approx((0.497, 6.975), abs=1e-3)
    assert tail.value_at_risk(0.01) == pytest.approx(27.29, abs=0.005)
    assert tail.expected_shortfall(0.01) == pytest.approx(58.24, abs=0.005)


def test_soa_medical_claims(data_dir):
    assert hill(reference(data_dir, "soa_claims.csv"), 486) == pytest.approx(0.35927, abs=5e-6)


@pytest.mark.parametrize("shape", [-0.7, -0.2, 0, 0.3, 1.5])
@pytest.mark.parametrize("count", [30, 500])
def test_likelihood_is_as_high_as_scipys(shape, count):
    x = stats.genpareto(shape).rvs(count, random_state=1)
    tail = peaks_over_threshold(x, 0)
    theirs = stats.genpareto.fit(x, floc=0)
    if theirs[0] < -1:
        theirs = (-1, 0, x.max())
    ours = stats.genpareto.logpdf(x, tail.shape, 0, tail.scale).sum()
    assert ours >= stats.genpareto.logpdf(x, *theirs).sum() - 1e-9


@pytest.mark.parametrize("scale", [1e-4, 1e6])
def test_fit_scales_exactly(returns, scale):
    base, scaled = peaks_over_threshold(-returns), peaks_over_threshold(-scale * returns)
    assert scaled.expected_shortfall() / scale == pytest.approx(
        base.expected_shortfall(), rel=1e-10
    )


def test_es_is_the_mean_of_the_vars(returns):
    for tail in (peaks_over_threshold(-returns), weissman(-returns, 50)):
        area = integrate.quad(tail.value_at_risk, 0, 0.01)[0]
        assert tail.expected_shortfall(0.01) == pytest.approx(area / 0.01)


def test_weissman_recovers_a_pareto_quantile():
    tail = weissman(pareto_grid(2 / 3), 10_000)
    assert tail.value_at_risk(0.05) == pytest.approx(7.368, abs=1e-3)
    assert tail.value_at_risk(1e-6) == pytest.approx(1e4, rel=1e-3)


@pytest.mark.parametrize("method", ["direct", "quantile"])
def test_extreme_expectile_is_near_the_exact_one(method):
    # Centred, since the mean of the losses biases both methods.
    law = stats.t(3)
    losses = law.ppf((np.arange(100_000) + 0.5) / 100_000)
    estimate = extreme_expectile(losses, 1e-6, k=200, method=method)
    assert estimate == pytest.approx(expectile(law, 1 - 1e-6), rel=0.05)
    xes = extreme_expectile_shortfall(losses, 1e-6, k=200, method=method)
    assert xes == pytest.approx(1.5 * estimate, rel=0.02)


def test_a_tail_with_no_mean_has_a_var_but_no_es():
    losses = pareto_grid(1.25, 2000)
    for tail in (weissman(losses, 200), peaks_over_threshold(losses)):
        assert tail.value_at_risk(0.01) == pytest.approx(0.01**-1.25, rel=0.02)
        with pytest.raises(ValueError, match="no finite mean"):
            tail.expected_shortfall(0.01)
    with pytest.raises(ValueError, match="no finite mean"):
        extreme_expectile(losses, 0.01, k=200)


def test_hill_of_several_sizes(returns):
    top = np.sort(-returns)[::-1]
    expected = [np.log(top[:k] / top[k]).mean() for k in (1, 20, 100)]
    assert hill(-returns, [1, 20, 100]) == pytest.approx(expected)


def test_mean_excess_with_ties():
    assert mean_excess([1, 1, 2, 4, 4]).to_dict() == pytest.approx({1: 7 / 3, 2: 2})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hill([-3, -2, 1, 2], 2), "positive losses"),
        (lambda: hill([1, 2, 3], 1.5), "whole number"),
        (lambda: mean_excess([1, 2], 2), "No loss exceeds"),
        (lambda: peaks_over_threshold(np.zeros(500)), "too few"),
        (lambda: peaks_over_threshold(np.arange(50), 5, k=5), "not both"),
        (lambda: peaks_over_threshold(np.arange(50), k=50), "k must be less"),
        (lambda: weissman(np.arange(1, 1001), 10).value_at_risk(0.05), "outside the fitted tail"),
        (lambda: weissman(np.arange(1, 1001), 10).value_at_risk(0.99), "quantile=0.01"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
