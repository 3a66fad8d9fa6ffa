import numpy as np
import pytest
from scipy import stats

from skvar import SkvarWarning, expected_shortfall, value_at_risk
from skvar.measures import confidence_intervals

METHODS = ["bootstrap", "block", "asymptotic"]


def coverage(samples, law, method, **options):
    bound = law.ppf(0.05)
    truth = [-bound, -law.expect(ub=bound) / 0.05]
    tables = np.array(
        [confidence_intervals(x, 0.05, method=method, n_resamples=100, **options) for x in samples]
    )
    return ((tables[:, :, 1] <= truth) & (truth <= tables[:, :, 2])).mean(axis=0)


@pytest.mark.parametrize("method", METHODS)
def test_coverage_of_independent_returns(method):
    samples = np.random.default_rng(0).standard_t(6, (200, 1000))
    assert coverage(samples, stats.t(6), method, confidence=0.9) == pytest.approx(0.9, abs=0.065)


def test_only_blocks_cover_dependent_returns():
    samples = np.random.default_rng(0).normal(size=(100, 300)).repeat(5, axis=1)
    assert (coverage(samples, stats.norm(), "bootstrap") < 0.75).all()
    assert (coverage(samples, stats.norm(), "block") > 0.85).all()


def test_standard_errors_match_theory():
    count, z = 200_000, stats.norm.ppf(0.05)
    table = confidence_intervals(
        np.random.default_rng(0).normal(size=count), 0.05, method="asymptotic"
    )
    first, second = (stats.norm.expect(lambda x, k=k: (z - x) ** k, ub=z) for k in (1, 2))
    expected = [np.sqrt(0.05 * 0.95) / stats.norm.pdf(z), np.sqrt(second - first**2) / 0.05]
    assert table.standard_error.to_numpy() * np.sqrt(count) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_holds_the_estimate_and_scales(returns, method):
    table = confidence_intervals(returns, method=method, n_resamples=200)
    assert table.estimate.tolist() == pytest.approx(
        [value_at_risk(returns), expected_shortfall(returns)]
    )
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    scaled = confidence_intervals(1e6 * returns, method=method, n_resamples=200)
    np.testing.assert_allclose(scaled / 1e6, table, rtol=1e-10)
    assert (confidence_intervals(np.zeros(1000), method=method, n_resamples=50) == 0).all(axis=None)


def test_the_asymptotic_interval_for_es_leans_towards_large_losses():
    x = np.random.default_rng(0).standard_t(5, 1000)
    row = confidence_intervals(x, 0.05, method="asymptotic").loc["ES"]
    skewness = stats.skew(np.maximum(-value_at_risk(x, 0.05) - x, 0))
    shift = row.standard_error * skewness / np.sqrt(1000) * (2 * 1.959964**2 + 1) / 6
    assert (row.lower + row.upper) / 2 - row.estimate == pytest.approx(shift)


def test_short_samples(returns):
    with pytest.warns(SkvarWarning, match="Only 3 of the 250"):
        assert np.isfinite(confidence_intervals(returns[:250])).all(axis=None)
    with pytest.raises(ValueError, match="more than one value in the tail"):
        confidence_intervals(returns[:100])


@pytest.mark.parametrize(
    "options", [{"confidence": 95}, {"method": "exact"}, {"block_size": 5}, {"n_resamples": 5}]
)
def test_bad_options(returns, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        confidence_intervals(returns, **options)
