import numpy as np
import pytest
from scipy import stats
from sklearn.covariance import ledoit_wolf

from skvar import expected_shortfall, value_at_risk
from skvar.portfolio import estimate_covariance, monte_carlo, variance_covariance


def test_covariances(assets):
    np.testing.assert_allclose(estimate_covariance(assets), assets.cov())
    np.testing.assert_allclose(estimate_covariance(assets, "ledoit_wolf"), ledoit_wolf(assets)[0])
    recursion = np.zeros((3, 3))
    for row in assets.to_numpy():
        recursion = 0.9 * recursion + 0.1 * np.outer(row, row)
    np.testing.assert_allclose(estimate_covariance(assets, "ewma", decay=0.9), recursion)


def test_a_million_at_two_percent_a_year():
    risk = variance_covariance([[0.0]], [1e6], covariance=[[0.02**2 / 252]])
    assert risk["VaR"] == pytest.approx(2930.92, abs=0.005)


def test_t_with_drift_over_ten_days(assets, weights):
    total = assets @ weights
    law = stats.t(4, 10 * total.mean(), total.std() * np.sqrt(10 * 2 / 4))
    risk = variance_covariance(
        assets, weights, distribution="t", dof=4, mean="estimated", horizon=10
    )
    assert risk.tolist() == pytest.approx([-law.ppf(0.01), -law.expect(ub=law.ppf(0.01)) / 0.01])


def test_given_covariance_is_matched_by_name(assets, weights):
    given = variance_covariance(assets, weights, covariance=assets[["C", "A", "B"]].cov())
    assert given.tolist() == pytest.approx(variance_covariance(assets, weights).tolist())


@pytest.mark.parametrize("distribution", ["normal", "t"])
def test_monte_carlo_converges_on_the_closed_form(assets, weights, distribution):
    options = {"distribution": distribution, "covariance": "ewma", "mean": "estimated"}
    simulated = monte_carlo(assets, weights, n_scenarios=500_000, **options)
    np.testing.assert_allclose(
        simulated, variance_covariance(assets, weights, **options), rtol=0.015
    )
    assert simulated.equals(monte_carlo(assets, weights, n_scenarios=500_000, **options))


def test_monte_carlo_matches_paths_of_every_asset(assets, weights):
    law = stats.multivariate_t(shape=assets.cov() * 3 / 5, df=5, seed=1)
    paths = law.rvs((4, 200_000)).sum(axis=0) @ weights
    risk = monte_carlo(assets, weights, distribution="t", horizon=4, n_scenarios=200_000)
    assert risk.tolist() == pytest.approx(
        [value_at_risk(paths), expected_shortfall(paths)], rel=0.025
    )


def test_more_assets_than_days_and_a_perfect_hedge():
    returns = np.random.default_rng(0).normal(size=(10, 50))
    expected = -stats.norm.ppf(0.01) * returns.sum(axis=1).std(ddof=1)
    assert monte_carlo(returns, np.ones(50))["VaR"] == pytest.approx(expected, rel=0.03)
    assert variance_covariance(returns[:, [0, 0]], [1, -1]).tolist() == pytest.approx([0, 0])


@pytest.mark.parametrize(
    "options",
    [
        {"dof": 2},
        {"decay": 1.5},
        {"covariance": np.eye(2)},
        {"covariance": -np.eye(3)},
        {"covariance": "shrunk"},
        {"mean": True},
    ],
)
def test_bad_options(assets, weights, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        variance_covariance(assets, weights, **options)


def test_ewma_refuses_newest_first(assets):
    with pytest.raises(ValueError, match="ascending"):
        estimate_covariance(assets[::-1], "ewma")
