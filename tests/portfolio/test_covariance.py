import numpy as np
import pandas as pd
import pytest
from arch import arch_model

from skvar import risk_contributions
from skvar.portfolio import estimate_covariance, variance_covariance


@pytest.mark.parametrize("interest", [0.0, 1e-4])
@pytest.mark.parametrize("noise", [0.0, 1e-6])
@pytest.mark.parametrize("covariance", ["sample", "ledoit_wolf", "dcc"])
def test_ten_million_in_cash_adds_no_risk(assets, covariance, interest, noise):
    stocks = {"A": 1e5, "B": 1e5, "C": 1e5}
    cash = interest + noise * np.random.default_rng(1).normal(size=len(assets))
    alone = variance_covariance(assets, stocks, covariance=covariance)
    both = variance_covariance(
        assets.assign(cash=cash), stocks | {"cash": 1e7}, covariance=covariance
    )
    assert both.VaR == pytest.approx(alone.VaR, rel=0.03)


def test_shrinking_keeps_the_variance_of_a_calm_asset(assets):
    returns = assets.tail(60).assign(bond=0.05 * assets["A"].to_numpy()[:60])
    shrunk = estimate_covariance(returns, "ledoit_wolf")
    assert shrunk.at["bond", "bond"] == pytest.approx(returns["bond"].var(), rel=0.15)


def simulate_dcc(days, count, a, b):
    """Returns, and the true covariance of the day after them."""
    rng = np.random.default_rng(0)
    target = np.full((count, count), 0.4) + 0.6 * np.eye(count)
    quasi, variance, rows = target, np.ones(count), []
    for _ in range(days + 1):
        correlation = quasi / np.sqrt(np.outer(np.diag(quasi), np.diag(quasi)))
        covariance = correlation * np.sqrt(np.outer(variance, variance))
        shock = np.linalg.cholesky(correlation) @ rng.normal(size=count)
        rows.append(np.sqrt(variance) * shock)
        variance = 0.02 + 0.08 * rows[-1] ** 2 + 0.9 * variance
        quasi = (1 - a - b) * target + a * np.outer(shock, shock) + b * quasi
    return pd.DataFrame(rows[:-1]), covariance


@pytest.mark.parametrize(("count", "a", "b"), [(4, 0.05, 0.9), (30, 0.02, 0.97)])
def test_dcc_recovers_a_simulation(count, a, b):
    returns, truth = simulate_dcc(4000, count, a, b)
    found = estimate_covariance(returns, "dcc")
    assert found.attrs["a"] == pytest.approx(a, rel=0.15)
    assert found.attrs["b"] == pytest.approx(b, abs=0.015)
    error = np.linalg.norm(found - truth) / np.linalg.norm(truth)
    assert error < 0.1 < np.linalg.norm(returns.cov() - truth) / np.linalg.norm(truth)


def test_dcc_variances_match_arch():
    returns = simulate_dcc(1500, 2, 0.05, 0.9)[0]
    theirs = arch_model(returns[0]).fit(disp="off").forecast().variance.iloc[-1, 0]
    assert estimate_covariance(returns, "dcc").iloc[0, 0] == pytest.approx(theirs, rel=0.01)


def test_dcc_takes_one_asset_copies_and_any_units(assets, weights):
    single = estimate_covariance(assets[["A"]], "dcc").iloc[0, 0]
    copies = estimate_covariance(assets[["A"]].assign(twin=100 * assets["A"]), "dcc")
    np.testing.assert_allclose(copies, single * np.outer([1, 100], [1, 100]), rtol=1e-4)
    split = risk_contributions(assets, weights, method="parametric", covariance="dcc")
    total = variance_covariance(assets, weights, covariance="dcc")
    assert split["component_VaR"].sum() == pytest.approx(total.VaR)
    with pytest.raises(ValueError, match="at least 100 rows"):
        estimate_covariance(assets.head(50), "dcc")
