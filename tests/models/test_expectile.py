import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from sklearn.linear_model import LinearRegression, Ridge

from skvar import CARE, ExpectileRegressor, make_xy
from skvar.metrics import expectile_loss

SPECIFICATIONS = ["symmetric", "asymmetric_slope", "indirect_garch"]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 3, size=(4000, 3))
    return X, X[:, 0] * rng.standard_t(6, 4000)


@pytest.mark.filterwarnings("ignore::skvar.SkvarWarning")
@given(st.integers(0, 1000), st.integers(3, 40), st.sampled_from([0.001, 0.1, 0.5, 0.97]))
def test_gradient_vanishes_on_degenerate_data(seed, count, level):
    rng = np.random.default_rng(seed)
    X = rng.integers(-2, 3, size=(count, 5)).astype(float)
    X = np.column_stack([X, X[:, 0] + X[:, 1], np.ones(count)])
    y, weights = rng.integers(-3, 4, count).astype(float), rng.integers(1, 4, count)
    residual = y - ExpectileRegressor(expectile=level).fit(X, y, weights).predict(X)
    assert (weights * np.abs(level - (residual < 0)) * residual) @ X == pytest.approx(0, abs=1e-8)


def test_the_middle_level_is_least_squares_and_ridge(data):
    X, y = data
    model = ExpectileRegressor(expectile=0.5).fit(X, y)
    assert model.coef_ == pytest.approx(LinearRegression().fit(X, y).coef_)
    ridge = Ridge(alpha=0.3 * len(y)).fit(stats.zscore(X), y)
    assert model.set_params(l2=0.3).fit(X, y).coef_ == pytest.approx(ridge.coef_ / X.std(axis=0))


@pytest.mark.parametrize("quantile", [0.01, 0.05, 0.5, 0.9])
def test_matched_level_gives_the_asked_share_of_exceptions(data, quantile):
    X, y = data
    fitted = ExpectileRegressor(quantile=quantile).fit(X, y).predict(X)
    assert np.mean(y < fitted + 1e-9) == pytest.approx(quantile, abs=1e-9)


def test_es_follows_taylors_relation(data):
    X, y = data
    model = ExpectileRegressor(quantile=0.025).fit(X, y)
    level, fitted = model.expectile_, model.predict(X)
    distance = LinearRegression().fit(X, y).predict(X) - fitted
    expected = -fitted + distance * level / ((1 - 2 * level) * 0.025)
    np.testing.assert_allclose(model.predict_risk(X).ES, expected)


def test_given_expectile_has_the_mean_loss_beyond_it(data):
    y, constant = data[1], np.ones((4000, 1))
    var, es = ExpectileRegressor(expectile=0.02).fit(constant, y).predict_risk(constant).iloc[0]
    assert -var == pytest.approx(stats.expectile(y, 0.02))
    assert -es == pytest.approx(y[y < -var].mean())


@pytest.mark.parametrize("model", [ExpectileRegressor, CARE])
def test_upper_expectile_mirrors_the_lower_and_gives_no_var(returns, model):
    X, y = make_xy(returns)
    upper = model(expectile=0.95).fit(X, y)
    np.testing.assert_allclose(upper.predict(X), -model(expectile=0.05).fit(-X, -y).predict(-X))
    with pytest.raises(ValueError, match=r"expectile=0\.05"):
        upper.predict_risk(X)


def recursion(returns, specification, coef, var):
    path = []
    for r in returns:
        if specification == "indirect_garch":
            var = np.sqrt(coef[0] + coef[1] * var**2 + coef[2] * r**2)
        elif specification == "symmetric":
            var = coef[0] + coef[1] * var + coef[2] * abs(r)
        else:
            var = coef[0] + coef[1] * var + coef[2] * max(r, 0) + coef[3] * max(-r, 0)
        path.append(-var)
    return np.array(path)


@pytest.mark.parametrize("specification", SPECIFICATIONS)
def test_care_is_as_good_as_a_general_optimiser(returns, specification):
    X, y = make_xy(100 * returns[:800])
    model = CARE(specification=specification, expectile=0.02).fit(X, y)
    values, start = X.asset.tolist(), -stats.expectile(y[:300], 0.02)
    np.testing.assert_allclose(
        model.predict(X), recursion(values, specification, model.coef_, start)
    )

    def loss(coef):
        return expectile_loss(y, recursion(values, specification, coef.tolist(), start), level=0.02)

    guess = [0.1, 0.8, 0.1, 0.1][: len(model.coef_)]
    best = optimize.minimize(loss, guess, bounds=[(0, 0.999)] * len(guess))
    assert loss(model.coef_) <= best.fun * (1 + 1e-6)


@pytest.mark.parametrize("specification", SPECIFICATIONS)
def test_care_matches_the_quantile_and_follows_taylors_relation(returns, specification):
    X, y = make_xy(returns[:1001])
    model = CARE(quantile=0.05, specification=specification).fit(X, y)
    var, es = model.predict_risk(X).to_numpy().T
    assert np.count_nonzero(y < 1e-12 - var) == 50
    level = model.expectile_
    np.testing.assert_allclose(
        es - var, (var + y.mean()) * level / (1 - 2 * level) / 0.05, rtol=0.1
    )
