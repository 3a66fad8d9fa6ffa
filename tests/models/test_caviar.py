import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skvar
from experiments.reproductions import engle_manganelli

RULES = {
    "symmetric": lambda b, v, r, g: b[0] + b[1] * v + b[2] * abs(r),
    "asymmetric_slope": lambda b, v, r, g: b[0] + b[1] * v + b[2] * max(r, 0) + b[3] * max(-r, 0),
    "indirect_garch": lambda b, v, r, g: np.sqrt(b[0] + b[1] * v**2 + b[2] * r**2),
    "adaptive": lambda b, v, r, g: v + b[0] * (1 / (1 + np.exp(g * (r + v))) - 0.05),
}


@pytest.mark.parametrize("specification", RULES)
def test_the_documented_recursion_and_objective(returns, specification):
    X, y = skvar.make_xy(returns)
    model = skvar.CAViaR(quantile=0.05, specification=specification).fit(X, y)
    slope, var = 10 / np.sqrt(np.mean(X.to_numpy() ** 2)), [-np.sort(returns[:300])[14]]
    for value in returns[:-1]:
        var.append(RULES[specification](model.coef_, var[-1], value, slope))
    assert_allclose(-model.predict(X), var[1:], rtol=1e-7)
    loss = skvar.metrics.pinball_loss(returns, var, quantile=0.05)
    assert model.objective_ == pytest.approx(loss * len(returns))


@pytest.mark.usefixtures("data_dir")
def test_all_24_published_objectives():
    table = engle_manganelli.reproduce()
    assert len(table) == 24
    assert (table["objective"] / table["their objective"]).between(0.99, 1.001).all()


def test_standard_errors_are_near_the_published(data_dir):
    returns = pd.read_csv(data_dir / "reference/caviar_returns.csv")["GM"][:2892]
    summary = skvar.CAViaR().fit(*skvar.make_xy(returns)).summary()
    assert_allclose(summary.table["std_error"], [0.2418, 0.0869, 0.1398, 0.1787], rtol=0.12)


def test_positive_coefficients_survive_any_rally(returns):
    X, y = skvar.make_xy(returns.where(returns.shift() < 0.005, returns / 3))
    rally = np.full((5, 1), 0.3)
    assert skvar.predict_risk(skvar.CAViaR().fit(X, y), rally).VaR.min() < 0
    assert skvar.predict_risk(skvar.CAViaR(positive=True).fit(X, y), rally).VaR.min() > 0


def test_an_anchored_fit_is_a_multiple_with_the_right_coverage(returns):
    X, y = skvar.make_xy(returns)
    anchored = skvar.CAViaR(anchor=0.05).fit(X, y).predict(X)
    assert np.ptp(anchored / skvar.CAViaR(quantile=0.05).fit(X, y).predict(X)) < 1e-9
    assert np.sum(y <= anchored + 1e-12) == 15


def test_a_bound_that_binds_leaves_the_other_coefficients_optimal(returns):
    X, y = skvar.make_xy(returns / 100 - 0.01)  # the free fit has a negative intercept
    model = skvar.CAViaR(quantile=0.05, positive=True).fit(X, y)
    assert np.mean(y < model.predict(X)) == pytest.approx(0.05, abs=0.005)
