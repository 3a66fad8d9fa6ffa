"""What every model promises. Exported models are found here without being listed."""

import inspect
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import skvar
from skvar.core._base import RiskEstimator
from skvar.core._reach import configured
from skvar.models._wrappers import Wrapper
from tests.support import garch_returns

CLASSES = [
    found
    for found in (getattr(skvar, name) for name in skvar.__all__)
    if inspect.isclass(found) and issubclass(found, RiskEstimator)
]
DEFAULTS = [cls(skvar.HistoricalVaR()) if issubclass(cls, Wrapper) else cls() for cls in CLASSES]
VARIANTS = [
    skvar.HistoricalVaR(window=None, decay=0.99, interpolate=True),
    skvar.ParametricVaR(distribution="t"),
    skvar.ParametricVaR(distribution="cornish_fisher"),
    skvar.GARCHVaR(asymmetric=False, distribution="empirical"),
    skvar.CAViaR(specification="indirect_garch"),
    skvar.CAViaR(specification="adaptive"),
    skvar.ExtremeValueVaR(method="weissman"),
    skvar.ExtremeValueVaR(method="expectile"),
    skvar.QuantileLinear(l1=1e-4, l2=1e-3),
    skvar.QuantileLinear(solver="sgd"),
    skvar.QuantileGBM(backend="xgboost"),
    skvar.VolatilityFiltered(skvar.ExtremeValueVaR(), volatility="gjr"),
    skvar.VolatilityFiltered(make_pipeline(skvar.LagFeatures(), skvar.QuantileLinear())),
    skvar.EnsembleVaR(combine="learned"),
    skvar.EnsembleVaR(combine="trimmed"),
]
RETURNS = garch_returns(1300, seed=1)
X, y = skvar.make_xy(RETURNS)
SPLIT = 1000

pytestmark = pytest.mark.filterwarnings("error")


def label(model):
    return "".join(repr(model).split())[:70]


@pytest.fixture(scope="module", params=DEFAULTS + VARIANTS, ids=label)
def model(request):
    """Each model as people use it: regressions behind LagFeatures."""
    bare = request.param
    return bare if hasattr(bare, "horizon") else make_pipeline(skvar.LagFeatures(), bare)


@pytest.fixture(scope="module")
def fitted(model):
    return clone(model).fit(X[:SPLIT], y[:SPLIT])


@pytest.fixture(scope="module")
def risk(fitted):
    return skvar.predict_risk(fitted, X[SPLIT:])


@pytest.mark.parametrize("bare", [*DEFAULTS, skvar.LagFeatures()], ids=label)
def test_scikit_learn_checks(bare):
    expected = {}
    if isinstance(bare, skvar.LagFeatures) or hasattr(clone(bare), "horizon"):
        reason = "a row's output depends on the rows before it"
        expected["check_methods_sample_order_invariance"] = reason
        expected["check_methods_subset_invariance"] = reason
    warnings.simplefilter("ignore")  # the checks fit on ten rows of noise
    results = check_estimator(
        clone(bare), expected_failed_checks=expected, on_fail=None, on_skip=None
    )
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}


def test_signs_and_labels(fitted, risk):
    assert list(risk.columns) == ["VaR", "ES"]
    assert risk.index.equals(X.index[SPLIT:])
    assert_allclose(risk.VaR, -fitted.predict(X[SPLIT:]), rtol=1e-12)
    assert (risk.VaR <= risk.ES).all()
    assert risk.ES.mean() > risk.VaR.mean() > 0
    loss = skvar.metrics.pinball_loss(y[SPLIT:], risk.VaR, quantile=0.01)
    assert fitted.score(X[SPLIT:], y[SPLIT:]) == pytest.approx(-loss)


def test_a_crash_is_an_exception_and_changes_nothing_before_it(fitted, risk):
    crashed = X[SPLIT:].copy()
    crashed.iloc[100] = -0.2
    after = skvar.predict_risk(fitted, crashed)
    assert_allclose(after[:100], risk[:100], rtol=1e-12)
    assert after.VaR.iloc[99] < 0.2


def test_rows_at_once_or_in_pieces(fitted, risk):
    for count in (1, 2, 40):
        assert_allclose(skvar.predict_risk(fitted, X[SPLIT : SPLIT + count]), risk[:count], 1e-10)
    assert_allclose(skvar.predict_risk(fitted, RETURNS)[SPLIT:-1], risk, rtol=1e-10)
    assert_allclose(skvar.predict_risk(fitted, X[700:])[SPLIT - 700 :], risk, rtol=1e-10)


def test_undated_rows_give_the_same(model, risk):
    values = X.to_numpy()
    plain = clone(model).fit(values[:SPLIT], y.to_numpy()[:SPLIT])
    assert_allclose(skvar.predict_risk(plain, values[SPLIT:]), risk, rtol=1e-9)
    assert_allclose(skvar.predict_risk(plain, values[:, 0])[SPLIT:], risk, rtol=1e-9)
    unnamed = clone(model).fit(*skvar.make_xy(values[: SPLIT + 1, 0]))
    assert_allclose(skvar.predict_risk(unnamed, values[:, 0])[SPLIT:], risk, rtol=1e-9)


@pytest.mark.parametrize("factor", [100, 1e-4, 1e6])
def test_units(model, risk, factor):
    scaled = clone(model).fit(X[:SPLIT] * factor, y[:SPLIT] * factor)
    assert_allclose(skvar.predict_risk(scaled, X[SPLIT:] * factor) / factor, risk, rtol=1e-7)


def test_predicting_changes_nothing_and_state_round_trips(fitted, risk):
    stored = pickle.dumps(fitted)
    fitted.predict(X[SPLIT:] * 3)
    assert pickle.dumps(fitted) == stored
    safe = skops.io.dumps(fitted)
    trusted = skops.io.get_untrusted_types(data=safe)
    for copy in (pickle.loads(stored), skops.io.loads(safe, trusted=trusted)):
        pd.testing.assert_frame_equal(skvar.predict_risk(copy, X[SPLIT:]), risk)


def test_cross_validation(model):
    scores = cross_val_score(model, X, y, cv=TimeSeriesSplit(2, test_size=150), error_score="raise")
    assert np.all((scores < 0) & (scores > -2e-3))


def test_ten_days_are_about_root_ten_times_one(model):
    calm = np.random.default_rng(0).standard_normal(3000)
    var = skvar.forecast(configured(model, quantile=0.05), calm, horizon=10).VaR
    assert var == pytest.approx(1.645 * 10**0.5, rel=0.35)


def test_the_last_refit_equals_a_direct_fit(model):
    walked = skvar.walk_forward(model, RETURNS, min_train=1259, refit_every=20)
    assert_allclose(walked.iloc[-1][["VaR", "ES"]], skvar.forecast(model, RETURNS[:-1]), rtol=1e-6)


@pytest.mark.parametrize("quantile", [0, 1, float("nan"), True, 99])
def test_a_bad_level_is_named(model, quantile):
    with pytest.raises(ValueError, match="quantile"):
        configured(model, quantile=quantile).fit(X, y)


def test_an_upper_level_predicts_but_gives_no_var(model):
    upper = configured(model, quantile=0.95).fit(X, y)
    assert 0.9 < np.mean(y < upper.predict(X)) < 0.98
    with pytest.raises(ValueError, match=r"quantile=0\.05"):
        skvar.predict_risk(upper, X)


def test_zeros_give_zero_or_a_clear_error(model):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", skvar.SkvarWarning)
            outcome = str(skvar.forecast(model, np.zeros(500)).abs().round(12).tolist())
    except ValueError as error:
        outcome = str(error)
    assert any(word in outcome for word in ("[0.0, 0.0]", "constant", "equal", "losses"))


@pytest.mark.parametrize("bare", DEFAULTS, ids=label)
def test_guards(bare):
    with pytest.raises(NotFittedError):
        clone(bare).predict_risk(X)
    with pytest.raises(ValueError, match="different indexes"):
        clone(bare).fit(X[1:], y[:-1])
    with pytest.raises(ValueError, match="ascending"):
        clone(bare).fit(X[::-1], y[::-1])
    with pytest.raises(ValueError, match="NaN at 2005-01-05"):
        clone(bare).fit(X.drop(X.index[2]).reindex(X.index), y)
    assert any("look-ahead" in text for text in warnings_of(clone(bare), X, X.iloc[:, 0]))
    assert any("Too few" in text for text in warnings_of(clone(bare), X[:60], y[:60]))
    if hasattr(clone(bare), "horizon"):
        for data in ((X * 100, y), skvar.make_xy(RETURNS, horizon=2)):
            assert any("continuation" in text for text in warnings_of(clone(bare), *data))


def warnings_of(model, *data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(*data)
    return [str(warning.message) for warning in caught]
