import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from skvar.measures import (
    expectile,
    expectile_level,
    expectile_shortfall,
    expectile_var,
    quantile_level,
)

samples = st.lists(st.integers(-1000, 1000).map(lambda k: k / 8), min_size=2, max_size=40)
levels = st.floats(0.001, 0.999)


@given(samples, levels)
def test_sample_expectile_balances_its_two_sides(x, level):
    gaps = np.array(x) - expectile(x, level)
    assert level * gaps.clip(min=0).sum() == pytest.approx(
        (level - 1) * gaps.clip(max=0).sum(), abs=1e-9
    )


@pytest.mark.parametrize("level", [1e-6, 0.01, 0.5, 0.9])
@pytest.mark.parametrize("scale", [1e-4, 1, 1e6])
def test_sample_expectile_matches_scipy_at_any_scale(returns, level, scale):
    assert expectile(scale * returns, level) / scale == pytest.approx(
        stats.expectile(returns, level), rel=1e-7
    )


def test_constant_sample():
    assert expectile([0.1] * 7, 0.01) == 0.1
    assert expectile_shortfall([0.0] * 500, 0.01) == 0
    assert expectile_level([2.0] * 5, 0.01) == 0.5


def test_normal_expectile():
    assert expectile(stats.norm(), 0.01) == pytest.approx(-1.71744, abs=5e-6)
    assert expectile(stats.Normal(mu=3, sigma=2), 0.99) == pytest.approx(3 + 2 * 1.71744, abs=1e-5)
    assert expectile_var(stats.norm(0, 1e-6), 0.01) == pytest.approx(1.71744e-6, rel=1e-5)


@pytest.mark.parametrize("level", [1e-6, 0.05, 0.7, 1 - 1e-6])
def test_closed_forms(level):
    root = np.sqrt(level)
    assert expectile(stats.uniform(), level) == pytest.approx(root / (root + np.sqrt(1 - level)))
    # The t with two degrees of freedom is the one whose expectiles are its quantiles.
    assert expectile(stats.t(2), level) == pytest.approx(stats.t(2).ppf(level))


@pytest.mark.parametrize("index", [1.05, 1.5, 4])
@pytest.mark.parametrize("level", [0.01, 0.99])
def test_pareto_expectile(index, level):
    def balance(e):
        above = e ** (1 - index) / (index - 1)
        return level * above - (1 - level) * (above + e - index / (index - 1))

    assert expectile(stats.pareto(index), level) == pytest.approx(optimize.brentq(balance, 1, 1e6))


@pytest.mark.parametrize(
    "law", [stats.gamma(0.3), stats.gamma(1e6), stats.lognorm(1), stats.beta(2, 5), stats.laplace()]
)
def test_distribution_agrees_with_a_fine_grid_of_its_quantiles(law):
    grid = law.ppf((np.arange(50_000) + 0.5) / 50_000)
    for level in (0.05, 0.9):
        assert expectile(law, level) == pytest.approx(expectile(grid, level), abs=2e-3 * law.std())


@pytest.mark.parametrize(
    ("law", "sample"),
    [
        (stats.binom(3, 0.5, loc=-2), [-2, -1, -1, -1, 0, 0, 0, 1]),
        (stats.Binomial(n=2, p=0.5), [0, 1, 1, 2]),
        (stats.rv_discrete(values=([-2.5, 0, 7], [0.25, 0.5, 0.25])), [-2.5, 0, 0, 7]),
    ],
)
def test_discrete_distribution_equals_its_sample(law, sample):
    for function in (expectile, expectile_shortfall, quantile_level):
        assert function(law, 0.2) == pytest.approx(function(sample, 0.2))
    assert expectile(law, 0.9) == pytest.approx(expectile(sample, 0.9))


@pytest.mark.parametrize("quantile", [0.01, 0.6])
def test_level_maps_are_inverse(quantile, returns):
    law = stats.t(4, loc=1)
    level = expectile_level(law, quantile)
    assert expectile(law, level) == pytest.approx(law.ppf(quantile))
    assert quantile_level(law, level) == pytest.approx(quantile)
    assert expectile(returns, expectile_level(returns, quantile)) == pytest.approx(
        np.quantile(returns, quantile, method="inverted_cdf")
    )


@pytest.mark.parametrize("level", [0.01, 0.5])
def test_shortfall_is_the_mean_of_the_expectiles(level):
    x = np.random.default_rng(0).standard_t(2, 100)
    grid = level * (np.arange(2000) + 0.5) / 2000
    assert expectile_shortfall(x, level) == pytest.approx(
        np.mean([expectile_var(x, at) for at in grid]), rel=2e-4
    )


def test_shortfall_of_a_distribution():
    area = integrate.quad(lambda u: np.sqrt(u) / (np.sqrt(u) + np.sqrt(1 - u)), 0, 0.1)[0]
    assert expectile_shortfall(stats.uniform(), 0.1) == pytest.approx(-area / 0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: expectile(stats.cauchy(), 0.1), "no finite mean"),
        (lambda: expectile(stats.pareto(0.9), 0.1), "no finite mean"),
        (lambda: expectile(stats.t, 0.1), "lacks its parameters"),
        (lambda: expectile(stats.norm([0, 1]), 0.1), "one distribution"),
        (lambda: expectile([1, np.nan], 0.1), "NaN"),
        (lambda: expectile([1, 2], 1), "level"),
        (lambda: expectile_var([1, 2], 0.99), "level=0.01"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
