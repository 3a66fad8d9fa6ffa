import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.pipeline import make_pipeline

import skvar
from skvar.solvers import _quantile

pytestmark = pytest.mark.filterwarnings("ignore::skvar.SkvarWarning")

FAULTS = {
    "none": lambda X, y: (X, y),
    "tied targets": lambda X, y: (X, y.round()),
    "all whole": lambda X, y: (X.round(), y.round()),
    "binary": lambda X, y: (1.0 * (X > 0), 1.0 * (y > 1)),
    "collinear": lambda X, y: (np.column_stack([X, 2 * X[:, 0] - 1, np.full(len(X), 0.1)]), y),
    "repeated rows": lambda X, y: (X[np.arange(len(X)) // 4], y[np.arange(len(X)) // 4]),
    "mixed units": lambda X, y: (X * 10.0 ** (np.arange(X.shape[1]) % 7 - 3), y + 1e3),
}


def sample(seed, rows, columns):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(4, (rows, columns))
    return X, X[:, 0] + rng.standard_t(4, rows)


def spread(values, weights=None):
    centred = values - np.average(values, 0, weights)
    return np.sqrt(np.average(centred**2, 0, weights))


def objective(model, X, y, weights=None):
    slopes = model.coef_ * spread(X, weights)
    penalty = model.l1 * np.abs(slopes).sum()
    if model.l2:
        penalty += model.l2 * slopes @ slopes / (2 * spread(y, weights))
    return penalty - model.score(X, y, weights)


def highs(X, y, quantile, weights, l1):
    """The optimum of the dual linear programme."""
    limit = l1 * spread(X, weights) * weights.sum()
    equations = np.hstack([sm.add_constant(X, has_constant="add").T, np.eye(X.shape[1] + 1)[:, 1:]])
    bounds = np.c_[np.r_[weights * (quantile - 1), -limit], np.r_[weights * quantile, limit]]
    cost = -np.r_[y - y.mean(), 0 * limit]
    result = optimize.linprog(cost, A_eq=equations, b_eq=np.zeros(len(equations)), bounds=bounds)
    return -result.fun / weights.sum()


@settings(max_examples=250)
@given(
    st.integers(0, 9999),
    st.sampled_from([(1, 1), (3, 8), (20, 40), (40, 3), (300, 12), (1500, 4)]),
    st.sampled_from(list(FAULTS)),
    st.sampled_from([0.01, 0.05, 0.5, 0.9]),
    st.booleans(),
    st.sampled_from([0, 0, 0.003]),
)
def test_the_objective_is_the_highs_optimum(seed, shape, fault, quantile, weighted, l1):
    X, y = FAULTS[fault](*sample(seed, *shape))
    weights = np.arange(1.0, len(y) + 1) % 4 if weighted else np.ones(len(y))
    model = skvar.QuantileLinear(quantile=quantile, l1=l1).fit(X, y, sample_weight=weights)
    best = highs(X, y, quantile, weights, l1)
    assert objective(model, X, y, weights) == pytest.approx(best, rel=1e-9, abs=1e-11)


def test_many_rows_a_warm_start_and_the_fallback_reach_one_optimum(monkeypatch):
    X, y = sample(0, 22_000, 3)
    cold = skvar.QuantileLinear().fit(X, y)
    warm = skvar.QuantileLinear(warm_start=True).fit(X[:500], -y[:500]).fit(X, y)
    assert_allclose(warm.coef_, cold.coef_, rtol=1e-9)
    monkeypatch.setattr(_quantile, "minimise", lambda *_: False)
    assert_allclose(skvar.QuantileLinear().fit(X, y).coef_, cold.coef_, rtol=1e-7)


@pytest.mark.parametrize(("l1", "l2"), [(0.02, 0), (0.02, 0.05), (0, 0.05)])
def test_penalties_against_a_general_solver_and_in_other_units(l1, l2):
    X, y = sample(1, 50, 4)
    model = skvar.QuantileLinear(quantile=0.1, l1=l1, l2=l2).fit(X, y)
    Z = X / spread(X)

    def cost(v):  # intercept, positive and negative parts of the slopes, excess of each row
        slopes = v[1:5] - v[5:9]
        loss = np.mean(0.1 * (y - v[0] - Z @ slopes) + v[9:])
        return loss + l1 * v[1:9].sum() + l2 * slopes @ slopes / (2 * spread(y))

    above = optimize.LinearConstraint(np.c_[-np.ones(50), -Z, Z, np.eye(50)], -y)
    bounds = [(None, None)] + [(0, None)] * 58
    best = optimize.minimize(cost, np.zeros(59), bounds=bounds, constraints=above, tol=1e-13)
    assert objective(model, X, y) == pytest.approx(best.fun, rel=1e-7)
    assert (model.coef_ == 0).tolist() == (np.abs(best.x[1:5] - best.x[5:9]) < 1e-7).tolist()
    assert (model.coef_ == 0).any() == (l1 > 0)
    units = np.array([1e-4, 1, 100, 1e6])
    other = skvar.QuantileLinear(quantile=0.1, l1=l1, l2=l2).fit(X * units, 50 * y)
    assert_allclose(other.coef_ * units / 50, model.coef_, rtol=1e-6)


@given(st.integers(0, 999), st.sampled_from([(3, 8), (60, 4)]), st.sampled_from(list(FAULTS)))
def test_a_vanishing_ridge_gives_the_plain_optimum(seed, shape, fault):
    X, y = FAULTS[fault](*sample(seed, *shape))
    found = -skvar.QuantileLinear(quantile=0.1, l2=1e-9).fit(X, y).score(X, y)
    assert found == pytest.approx(highs(X, y, 0.1, np.ones(len(y)), 0), abs=1e-6)


def test_gradient_descent_comes_close_in_batches_or_at_once():
    X, y = sample(2, 30_000, 3)
    best = skvar.QuantileLinear(quantile=0.05).fit(X, y).score(X, y)
    stream = skvar.QuantileLinear(quantile=0.05, solver="sgd").partial_fit(X[:1], y[:1])
    for rows in np.array_split(np.arange(1, len(y)), 60):
        stream.partial_fit(X[rows], y[rows])
    whole = skvar.QuantileLinear(quantile=0.05, solver="sgd", epochs=5).fit(X, y)
    assert [stream.score(X, y), whole.score(X, y)] == pytest.approx([best, best], rel=5e-3)
    assert not hasattr(skvar.QuantileLinear(), "partial_fit")


@pytest.mark.parametrize("quantile", [0.05, 0.5])
def test_summary_agrees_with_statsmodels(quantile):
    X, y = sample(3, 4000, 2)
    theirs = sm.QuantReg(y, sm.add_constant(X)).fit(quantile, p_tol=1e-9, max_iter=5000)
    ours = skvar.QuantileLinear(quantile=quantile).fit(X, y).summary()
    assert_allclose(ours.table["coef"], theirs.params, atol=1e-5)
    assert_allclose(ours.table["std_error"], theirs.bse, rtol=0.02)
    assert_allclose(ours.table["pvalue"], theirs.pvalues, atol=0.01)
    assert ours.pseudo_r2 == pytest.approx(theirs.prsquared, abs=1e-4)


def test_local_standard_errors_match_the_spread_of_estimates():
    rng, fits = np.random.default_rng(0), []
    for _ in range(200):
        x = rng.uniform(0.2, 2, (2000, 1))
        model = skvar.QuantileLinear(quantile=0.1).fit(x, x[:, 0] * rng.normal(size=2000))
        fits.append(model.summary("local").table.loc["x0", ["coef", "std_error"]])
    slopes, errors = np.array(fits).T
    assert errors.mean() == pytest.approx(slopes.std(), rel=0.2)


def test_summary_refuses_what_it_cannot_judge():
    X, y = sample(0, 300, 1)
    with pytest.raises(ValueError, match="collinear"):
        skvar.QuantileLinear().fit(np.c_[X, X], y).summary()
    with pytest.raises(ValueError, match="Penalised"):
        skvar.QuantileLinear(l1=0.01).fit(X, y).summary()


@pytest.mark.parametrize("moves", ["scale", "mean"])
def test_es_is_right_whether_the_scale_or_the_mean_moves(moves):
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(0.5, 4, 40_000), rng.normal(size=40_000)
    model = skvar.QuantileLinear(quantile=0.025).fit(
        x[:, None], x * noise if moves == "scale" else x + noise
    )
    at, es = np.array([1.0, 3.5]), stats.norm.pdf(1.959964) / 0.025
    expected = at * es if moves == "scale" else es - at
    assert_allclose(model.predict_risk(at[:, None]).ES, expected, rtol=0.03, atol=0.05)


def test_the_default_forecast_follows_volatility(returns):
    model = make_pipeline(skvar.LagFeatures(), skvar.QuantileLinear())
    var = skvar.walk_forward(model, returns, refit_every=500).VaR
    assert var.max() > 1.5 * var.min()


@given(st.integers(0, 9999), st.sampled_from([30, 1500]), st.sampled_from(list(FAULTS)))
def test_a_sign_constraint_is_solved_not_clipped(seed, rows, fault):
    X, y = FAULTS[fault](*sample(seed, rows, 3))
    features = np.vstack([np.ones(rows), X.T])
    coef = _quantile.solve_quantile(features, y, 0.05, negative=True)
    dual = optimize.linprog(-y, A_ub=-features, b_ub=np.zeros(len(features)), bounds=(-0.95, 0.05))
    residual = y - np.minimum(coef, 0) @ features
    assert residual @ (0.05 - (residual < 0)) == pytest.approx(-dual.fun, rel=1e-7, abs=1e-9)


def test_a_fit_that_leaves_no_exception_still_has_a_tail():
    X, y = np.split(np.random.default_rng(0).normal(size=(150, 9)), [8], axis=1)
    model = skvar.QuantileLinear().fit(X, y[:, 0])
    assert np.all(y[:, 0] > model.predict(X) - 1e-9)
    var, es = model.predict_risk(X).mean()
    assert es / var == pytest.approx(2.665 / 2.326, rel=0.02)
    flat = skvar.QuantileLinear().fit(0 * X, np.sign(y[:, 0]))
    assert_allclose(flat.predict_risk(X), 1)
