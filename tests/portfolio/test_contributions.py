import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import skvar
from skvar import expected_shortfall, risk_contributions, value_at_risk
from skvar.portfolio import variance_covariance
from skvar.portfolio._scenarios import at_todays_volatility

COMPONENTS, MARGINALS = ["component_VaR", "component_ES"], ["marginal_VaR", "marginal_ES"]


def historical(returns, weights, quantile=0.01):
    total = np.asarray(returns) @ weights
    return np.array([value_at_risk(total, quantile), expected_shortfall(total, quantile)])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "historical"},
        {"method": "parametric"},
        {"method": "parametric", "covariance": "ewma", "mean": "estimated", "horizon": 10},
    ],
)
def test_marginals_are_derivatives_and_components_sum(assets, weights, options):
    def total(w):
        if options["method"] == "historical":
            return historical(assets, w)
        rest = {name: value for name, value in options.items() if name != "method"}
        return variance_covariance(assets, w, **rest).to_numpy()

    table = risk_contributions(assets, weights, **options)
    slopes = [(total(weights + step) - total(weights - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(table[MARGINALS], slopes, rtol=1e-6)
    np.testing.assert_allclose(table[COMPONENTS].sum(), total(weights), rtol=1e-12)


@given(
    arrays(float, (40, 3), elements=st.integers(-3, 3)),
    arrays(float, 3, elements=st.integers(-2, 2)),
    st.sampled_from([0.025, 0.07, 0.5]),
    st.integers(0, 30),
)
def test_tied_scenarios_sum_in_any_order(returns, weights, quantile, neighbors):
    options = {"quantile": quantile, "neighbors": neighbors}
    table = risk_contributions(returns, weights, **options)
    assert table[COMPONENTS].sum().tolist() == pytest.approx(historical(returns, weights, quantile))
    np.testing.assert_allclose(
        risk_contributions(returns[::-1], weights, **options), table, atol=1e-9
    )


def test_less_than_one_row_in_the_tail(assets, weights):
    with pytest.warns(skvar.SkvarWarning, match="Too few rows"):
        table = risk_contributions(assets[:100], weights, quantile=0.005)
    assert table.component_ES.sum() == pytest.approx(-(assets[:100] @ weights).min())


def test_neighbours_steady_the_split():
    draws = np.random.default_rng(0).normal(size=(30, 1000, 2))

    def spread(neighbors):
        tables = [risk_contributions(x, [1, 1], quantile=0.05, neighbors=neighbors) for x in draws]
        return np.std([table.component_VaR[0] for table in tables])

    assert spread(20) < spread(0) / 3


@pytest.mark.parametrize(
    ("method", "model"), [("historical", "HistoricalVaR"), ("parametric", "ParametricVaR")]
)
def test_total_is_the_estimators_forecast(assets, weights, method, model):
    table = risk_contributions(assets, weights, method=method, horizon=10)
    risk = skvar.forecast(getattr(skvar, model)(window=None), assets, weights=weights, horizon=10)
    assert table[COMPONENTS].sum().tolist() == pytest.approx([risk["VaR"], risk["ES"]])


@pytest.mark.parametrize("method", ["historical", "parametric"])
def test_weights_by_name_and_flat_returns(assets, method):
    table = risk_contributions(assets, {"C": 2, "A": 1}, method=method)
    assert table.equals(risk_contributions(assets[["A", "C"]], [1, 2], method=method))
    flat = risk_contributions(0 * assets, [1, 1, 1], method=method)
    assert (flat[COMPONENTS] == 0).all(axis=None)


@pytest.mark.parametrize(
    "options",
    [
        {"quantile": 0.99},
        {"method": "x"},
        {"horizon": 0},
        {"covariance": "ewma"},
        {"neighbors": -1},
    ],
)
def test_bad_options(assets, weights, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        risk_contributions(assets, weights, **options)


def test_the_filtered_split_blames_the_asset_that_is_volatile_today(tripled):
    table = risk_contributions(tripled, [0.5, 0.5], method="filtered")
    shares = table.loc["B"] / table.sum()
    assert shares[["component_VaR", "component_ES"]].tolist() == pytest.approx([0.9, 0.9], abs=0.07)


def test_the_filtered_split_is_the_historical_one_of_rescaled_returns(assets, weights):
    # The start of the averages is forgotten long before these rows.
    variance = (assets**2).ewm(alpha=0.06).mean()
    scenarios = (assets * np.sqrt(variance.iloc[-1] / variance.shift())).iloc[300:]
    found = at_todays_volatility(assets.to_numpy())
    np.testing.assert_allclose(found[300:], scenarios, rtol=1e-5)
    table = risk_contributions(assets, weights, method="filtered")
    assert table["component_VaR"].sum() == pytest.approx(value_at_risk(found @ weights))
    assert table["component_ES"].sum() == pytest.approx(expected_shortfall(found @ weights))


def test_the_filter_survives_cash_and_a_long_halt(assets):
    returns = assets.assign(cash=0.0)
    returns.iloc[300:600, 0] = 0.0
    table = risk_contributions(returns, [1, 0, 0, 5], method="filtered")
    assert table.at["cash", "component_ES"] == 0
    assert table.at["A", "component_ES"] < 3 * expected_shortfall(assets["A"])
