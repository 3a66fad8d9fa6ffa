import pickle
import warnings

import numpy as np
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from quantile_forest import RandomForestQuantileRegressor
from scipy.stats import norm
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, QuantileRegressor, Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator
from xgboost import XGBRegressor

import skvar
from skvar.experiments import Study
from skvar.experiments._study import candidates
from skvar.serving._model_file import dumps, loads, plugins
from skvar.testing import check_risk_estimator
from tests.support import garch_returns

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RETURNS = garch_returns(700, seed=3)
X, y = skvar.make_xy(RETURNS)
SMALL = {"n_estimators": 8, "max_depth": 2, "random_state": 0}
LIGHTGBM = LGBMRegressor(objective="quantile", min_child_samples=100, n_jobs=1, **SMALL)
# Each regressor, its level parameter, and the distributions that a stored one needs.
REGRESSORS = [
    (QuantileRegressor(alpha=0), "quantile", ()),
    (GradientBoostingRegressor(loss="quantile", min_samples_leaf=100, **SMALL), "alpha", ()),
    (HistGradientBoostingRegressor(loss="quantile", max_iter=8, max_depth=2), "quantile", ()),
    (LIGHTGBM, "alpha", ("lightgbm",)),
    (
        XGBRegressor(objective="reg:quantileerror", n_jobs=1, **SMALL),
        "quantile_alpha",
        ("xgboost",),
    ),
    (
        RandomForestQuantileRegressor(max_samples_leaf=None, min_samples_leaf=100, **SMALL),
        "default_quantiles",
        ("quantile-forest",),
    ),
]


class Constant(BaseEstimator):
    """A sample quantile whose level has an unusual name."""

    def __init__(self, share=0.5):
        self.share = share

    def fit(self, X, y):
        self.value_ = np.quantile(y, self.share)
        return self

    def predict(self, X):
        return np.full(len(X), self.value_)


@pytest.mark.parametrize(("regressor", "name", "needs"), REGRESSORS, ids=lambda v: type(v).__name__)
def test_each_library_gets_its_level_and_es_and_can_be_stored(regressor, name, needs, capfd):
    before = pickle.dumps(regressor)
    model = skvar.RegressorVaR(regressor, quantile=0.05).fit(X, y)
    assert capfd.readouterr().out == ""
    assert pickle.dumps(regressor) == before
    risk = model.predict_risk(X)
    assert_allclose(-risk.VaR, clone(regressor).set_params(**{name: 0.05}).fit(X, y).predict(X))
    tail = skvar.expected_shortfall(y, 0.05) / skvar.value_at_risk(y, 0.05)
    assert risk.ES.mean() / risk.VaR.mean() == pytest.approx(tail, rel=0.15)
    content = dumps("forecaster", {"model": model})
    assert plugins(content) == needs
    assert_allclose(loads("forecaster", content)["model"].predict_risk(X), risk)


def test_es_matches_the_normal_distribution():
    rng = np.random.default_rng(0)
    scale = rng.choice([1.0, 3.0], size=(20_000, 1))
    model = skvar.RegressorVaR(clone(LIGHTGBM).set_params(learning_rate=0.5), quantile=0.05)
    risk = model.fit(scale, scale[:, 0] * rng.normal(size=len(scale))).predict_risk([[1.0], [3.0]])
    assert_allclose(risk.ES, np.array([1, 3]) * norm.pdf(norm.ppf(0.05)) / 0.05, rtol=0.04)


def test_es_is_right_even_if_the_regressor_has_too_many_exceptions():
    class Timid(Constant):
        def fit(self, X, y):
            self.value_ = np.quantile(y, 5 * self.share)
            return self

    noise = np.random.default_rng(0).normal(size=(50_000, 2))
    model = skvar.RegressorVaR(Timid(), level_param="share").fit(noise[:, :1], noise[:, 1])
    assert model.predict_risk([[0.0]]).ES[0] == pytest.approx(norm.pdf(norm.ppf(0.01)) / 0.01, 0.02)


def test_the_contracts_hold():
    check_risk_estimator(skvar.RegressorVaR(Constant(), level_param="share"))


def test_scikit_learn_checks():
    warnings.simplefilter("ignore")  # the checks fit on ten rows of noise
    results = check_estimator(skvar.RegressorVaR(QuantileRegressor()), on_fail=None, on_skip=None)
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}


@pytest.mark.parametrize(
    "mean",
    [
        LinearRegression(),
        Ridge(),
        RandomForestRegressor(),
        GradientBoostingRegressor(),
        HistGradientBoostingRegressor(quantile=0.01),
        LGBMRegressor(alpha=0.01),
        XGBRegressor(),
        make_pipeline(skvar.LagFeatures(), Ridge()),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_mean_regressor_is_refused_everywhere(mean):
    for call in (
        lambda: skvar.RegressorVaR(mean).fit(X, y),
        lambda: skvar.forecast(mean, RETURNS),
        lambda: skvar.walk_forward(mean, RETURNS, min_train=600),
        lambda: skvar.EnsembleVaR(estimators=[mean]).fit(X, y),
        lambda: skvar.VolatilityFiltered(mean).fit(X, y),
        lambda: skvar.ConformalVaR(mean).fit(X, y),
        lambda: skvar.MultiQuantile(mean).fit(X, y),
        lambda: Study(models={"mine": mean}),
    ):
        with pytest.raises(ValueError, match="not a risk model"):
            call()


def test_a_parameter_that_is_no_level_is_found_out():
    with pytest.raises(ValueError, match="does not forecast the quantile"):
        skvar.RegressorVaR(Ridge(), level_param="alpha").fit(X, y)
    with pytest.raises(ValueError, match="'tau' is not a parameter of Constant"):
        skvar.RegressorVaR(Constant(), level_param="tau").fit(X, y)


@pytest.mark.parametrize(("given", "level"), [({}, 0.01), ({"alpha": 0.05}, 0.05)])
def test_forecasts_wrap_a_regressor_at_its_own_level_or_at_99(given, level):
    bare = make_pipeline(skvar.LagFeatures(), clone(LIGHTGBM).set_params(**given))
    wrapped = make_pipeline(skvar.LagFeatures(), skvar.RegressorVaR(LIGHTGBM, quantile=level))
    assert_allclose(skvar.forecast(bare, RETURNS), skvar.forecast(wrapped, RETURNS))
    around = skvar.RegressorVaR(bare, quantile=level)
    assert_allclose(skvar.forecast(around, RETURNS), skvar.forecast(wrapped, RETURNS))
    walked = skvar.walk_forward(bare, RETURNS, min_train=600, refit_every=50)
    assert walked.attrs["quantile"] == level
    assert (walked.VaR < walked.ES).all()
    assert isinstance(bare[-1], LGBMRegressor)


def test_wrappers_set_the_level_of_a_regressor():
    ensemble = skvar.EnsembleVaR(estimators=[QuantileRegressor(), skvar.HistoricalVaR()]).fit(X, y)
    assert np.mean(y < ensemble.estimators_[0].predict(X)) == pytest.approx(0.01, abs=0.003)
    levels = skvar.MultiQuantile(QuantileRegressor(), quantiles=[0.5, 0.05, 0.01]).fit(X, y)
    shares = (y.to_numpy()[:, None] < levels.predict(X)).mean(axis=0)
    assert_allclose(shares, [0.5, 0.05, 0.01], atol=0.003)
    for wrapper in (skvar.VolatilityFiltered, skvar.ConformalVaR):
        explicit = wrapper(skvar.RegressorVaR(QuantileRegressor()))
        risk = skvar.forecast(wrapper(QuantileRegressor()), RETURNS)
        assert_allclose(risk, skvar.forecast(explicit, RETURNS))


def test_a_search_keeps_its_grid_and_tunes_on_the_tail():
    def search(last, name):
        steps = make_pipeline(skvar.LagFeatures(), last)
        return GridSearchCV(steps, {name: [1e-4, 0.3]}, cv=TimeSeriesSplit(2))

    bare = search(LIGHTGBM, "lgbmregressor__learning_rate")
    explicit = search(skvar.RegressorVaR(LIGHTGBM), "regressorvar__estimator__learning_rate")
    expected = skvar.forecast(explicit, RETURNS)
    assert_allclose(skvar.forecast(bare, RETURNS), expected)
    assert_allclose(skvar.forecast(skvar.RegressorVaR(bare), RETURNS), expected)
    assert list(bare.param_grid) == ["lgbmregressor__learning_rate"]


def test_a_study_sets_the_level_and_finds_the_parameters():
    models = {"mine": make_pipeline(skvar.LagFeatures(), LIGHTGBM)}
    spaces = {"mine": {"lgbmregressor__max_depth": [1, 3], "num_leaves": 5}}
    (found,) = candidates(Study(models=models, spaces=spaces, quantile=0.025))
    model = found.at(0.025, 1, seed=0).build({"lgbmregressor__max_depth": 3}).fit(X, y)
    params = model[-1].estimator_.get_params()
    assert (params["alpha"], params["max_depth"], params["num_leaves"]) == (0.025, 3, 5)


def test_a_frozen_regressor_serves_its_own_level_only():
    frozen = FrozenEstimator(QuantileRegressor(quantile=0.05).fit(X, y))
    model = skvar.EnsembleVaR(quantile=0.05, estimators=[frozen]).fit(X[:300], y[:300])
    assert_allclose(model.predict(X), frozen.predict(X))
    with pytest.raises(ValueError, match="frozen"):
        skvar.EnsembleVaR(quantile=0.01, estimators=[frozen]).fit(X, y)
