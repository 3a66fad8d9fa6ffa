"""In anyone's scikit-learn code, a forecast is the plain one, or there is a warning or an error."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import BaggingRegressor
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import HalvingGridSearchCV, KFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler

import skvar
from skvar.core._reach import configured, parts
from skvar.exceptions import DataWarning, HistoryWarning, SkvarWarning, TargetWarning
from tests.core.forms import INDEXES, TABLES
from tests.support import garch_returns

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LEVEL = 0.05
# Real dates, with their holidays and the closure of September 2001.
SP500 = skvar.to_returns(skvar.data.load_sp500())
RETURNS = SP500[:760]
WITH_FEAR = RETURNS.assign(fear=np.linspace(10, 30, len(RETURNS)))


def on_features(model):
    return make_pipeline(skvar.LagFeatures(lags=3), model)


NAMES = "CARE EWMAVaR EnsembleVaR ExtremeValueVaR GARCHVaR HistoricalVaR ParametricVaR"
ON_RETURNS = {name: getattr(skvar, name)() for name in [*NAMES.split(), "PooledVaR"]} | {
    "CAViaR": skvar.CAViaR(positive=True),
    "ConformalVaR": skvar.ConformalVaR(skvar.EWMAVaR()),
    "VolatilityFiltered": skvar.VolatilityFiltered(skvar.HistoricalVaR()),
}
REGRESSIONS = {
    "ExpectileRegressor": skvar.ExpectileRegressor(),
    "QuantileForest": skvar.QuantileForest(n_estimators=3),
    "QuantileGBM": skvar.QuantileGBM(n_estimators=3),
    "QuantileLinear": skvar.QuantileLinear(),
    "QuantileTree": skvar.QuantileTree(),
    "RegressorVaR": skvar.RegressorVaR(QuantileRegressor(alpha=0)),
}
MODELS = ON_RETURNS | {name: on_features(model) for name, model in REGRESSIONS.items()}
MODELS["filtered features"] = skvar.VolatilityFiltered(MODELS["QuantileLinear"])
MODELS["scaled features"] = make_pipeline(StandardScaler(), *clone(MODELS["QuantileLinear"]))
MODELS["scaled features"].set_output(transform="pandas")
MODELS["MultiQuantile"] = skvar.MultiQuantile(skvar.EWMAVaR(), quantiles=[0.1, LEVEL])

LOOKING_BACK = [name for name in MODELS if name != "ExtremeValueVaR"]


def build(name, horizon=1):
    return configured(MODELS[name], quantile=LEVEL, horizon=horizon)


@cache
def fitted(name, horizon=1):
    """A model that knows the first 600 returns, and its forecasts from all the rows."""
    model = build(name, horizon).fit(*skvar.make_xy(RETURNS[:600], horizon=horizon))
    return model, skvar.predict_risk(model, RETURNS)


def test_no_model_is_left_out():
    models = [getattr(skvar, name) for name in skvar.__all__]
    classes = {model for model in models if hasattr(model, "predict_risk") and callable(model)}
    assert classes <= {type(part) for part in parts(MODELS)}


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("name", MODELS)
def test_rows_may_start_anywhere_up_to_tomorrow(name, horizon):
    model, plain = fitted(name, horizon)
    for rows in (slice(600, 601), slice(599, 620), slice(600 - horizon, None), slice(300, 310)):
        assert_allclose(skvar.predict_risk(model, RETURNS[rows]), plain[rows], rtol=1e-9)


@pytest.mark.parametrize("name", LOOKING_BACK)
def test_missing_rows_are_warned_of(name):
    model = fitted(name)[0]
    with_holes = (RETURNS.drop(RETURNS.index[row]) for row in (590, 650))
    for X in (RETURNS[602:603], RETURNS[610:], RETURNS[599::2], *with_holes):
        with pytest.warns(HistoryWarning):
            skvar.predict_risk(model, X)


@pytest.mark.parametrize("name", LOOKING_BACK)
@pytest.mark.parametrize("arrays", [False, True])
def test_a_gap_in_cross_validation_is_bridged_or_warned_of(name, arrays):
    X, y = (data.to_numpy() if arrays else data for data in skvar.make_xy(RETURNS))

    def score(**split):
        folds = list(TimeSeriesSplit(2, **split).split(X))
        cross_val_score(build(name), X, y, cv=folds[-1:], error_score="raise")

    score(test_size=60) if arrays else score(gap=1, test_size=1)
    with pytest.warns(HistoryWarning):
        score(gap=5, test_size=1)


@pytest.mark.parametrize("name", MODELS)
def test_a_step_that_drops_the_dates_does_not_move_the_rows(name):
    model = make_pipeline(SimpleImputer(), build(name)).fit(*skvar.make_xy(RETURNS[:600]))
    plain = fitted(name)[1]
    for rows in (slice(400, 420), slice(600, 601), slice(None)):
        assert_allclose(skvar.predict_risk(model, RETURNS[rows]), plain[rows], rtol=1e-5)
    assert_allclose(model.predict(RETURNS[599:660]), -plain.VaR[599:660], rtol=1e-5)
    assert_allclose(model.predict(RETURNS[400:420]), model.predict(RETURNS)[400:420])
    with pytest.raises(ValueError, match="ascending"):
        skvar.predict_risk(model, RETURNS[::-1])


@pytest.mark.parametrize(
    "steps",
    [
        lambda: [make_pipeline(SimpleImputer(), skvar.LagFeatures()), skvar.QuantileLinear()],
        lambda: [SimpleImputer(), make_union(skvar.LagFeatures()), skvar.QuantileLinear()],
        lambda: [SimpleImputer(), skvar.RegressorVaR(on_features(QuantileRegressor(alpha=0)))],
        lambda: [skvar.LagFeatures().set_output(transform="polars"), skvar.EWMAVaR()],
    ],
    ids=["nested", "union", "inside RegressorVaR", "polars output"],
)
def test_tomorrows_row_keeps_its_date_in_any_pipeline(steps):
    model = make_pipeline(*steps()).fit(*skvar.make_xy(RETURNS[:600]))
    expected = skvar.predict_risk(model, RETURNS)[600:601]
    assert_allclose(skvar.predict_risk(model, RETURNS[600:601]), expected)
    with pytest.warns(HistoryWarning, match="missing between"):
        skvar.predict_risk(model, RETURNS[601:602])


@pytest.mark.parametrize("name", ["EWMAVaR", "QuantileLinear", "filtered features", "ConformalVaR"])
def test_a_y_with_the_dates_of_its_outcomes_does_not_move_the_rows(name):
    model = make_pipeline(SimpleImputer(), build(name)).fit(RETURNS[:599], RETURNS.iloc[1:600, 0])
    plain = fitted(name)[1]
    for rows in (slice(400, 420), slice(599, 620), slice(None)):
        assert_allclose(skvar.predict_risk(model, RETURNS[rows]), plain[rows])
    with pytest.warns(HistoryWarning):
        assert_allclose(skvar.predict_risk(model, RETURNS[600:601]), plain[600:601])


@pytest.mark.parametrize("name", ["EWMAVaR", "QuantileLinear"])
def test_repeats_and_disorder_in_new_undated_rows_are_warned_of(name):
    model = build(name).fit(*(data.to_numpy() for data in skvar.make_xy(RETURNS[:600])))
    values = RETURNS.to_numpy()
    model.predict(values[599:])
    for rows in (np.r_[599:650, 649:660], np.r_[599:650, 640:660], np.r_[599:650, 500:510]):
        with pytest.warns(HistoryWarning, match="out of order"):
            model.predict(values[rows])
    with pytest.warns(HistoryWarning, match="out of order"):
        model.predict(pd.DataFrame(values).iloc[[599, 601, 600]])


@pytest.mark.parametrize("name", MODELS)
def test_another_column_moved_first_is_warned_of(name):
    swap = ColumnTransformer([("fear", StandardScaler(), ["fear"])], remainder="passthrough")
    X, y = skvar.make_xy(RETURNS, exog=WITH_FEAR.fear)
    with warnings.catch_warnings(action="error"), pytest.raises(SkvarWarning):
        make_pipeline(swap, build(name)).fit(X, y)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("arrays", [False, True])
def test_shuffled_folds_are_warned_of(name, arrays):
    X, y = skvar.make_xy(RETURNS)
    train, _ = next(KFold(10, shuffle=True, random_state=0).split(X))
    X, y = (data.to_numpy()[train] if arrays else data.iloc[train] for data in (X, y))
    with pytest.raises((HistoryWarning, TargetWarning)):
        build(name).fit(X, y)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("horizon", [1, 5])
def test_bagging_is_warned_of(name, horizon):
    with pytest.raises(TargetWarning, match="continuation"):
        BaggingRegressor(build(name, horizon), 2).fit(*skvar.make_xy(RETURNS, horizon=horizon))


@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_regression_takes_rows_in_any_order(name):
    X, y = skvar.make_xy(RETURNS)
    X = skvar.LagFeatures().fit_transform(X)
    mixed = X.sample(frac=1, random_state=0)
    model = configured(REGRESSIONS[name], quantile=LEVEL)
    expected = clone(model).fit(X, y).predict_risk(X).loc[mixed.index]
    assert_allclose(model.fit(mixed, y[mixed.index]).predict(mixed), -expected.VaR, rtol=1e-6)


def test_a_regression_can_be_tuned_by_halving():
    X, y = skvar.make_xy(RETURNS)
    grid, model = {"l1": [0, 0.01, 0.1]}, skvar.QuantileLinear(quantile=0.1)
    search = HalvingGridSearchCV(model, grid, cv=2, min_resources=200, error_score="raise")
    assert search.fit(skvar.LagFeatures().fit_transform(X), y).best_score_ < 0


WRAPPERS = {
    "ConformalVaR": skvar.ConformalVaR,
    "VolatilityFiltered": skvar.VolatilityFiltered,
    "MultiQuantile": lambda member: skvar.MultiQuantile(member, quantiles=[0.01]),
    "EnsembleVaR": lambda member: skvar.EnsembleVaR(estimators=[skvar.EWMAVaR(), member]),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_wrapper_passes_on_its_members_warning(wrapper):
    member = make_pipeline(MinMaxScaler(), skvar.GARCHVaR())
    with pytest.raises(TargetWarning, match="continuation"):
        WRAPPERS[wrapper](member).fit(*skvar.make_xy(RETURNS))


@pytest.mark.parametrize("name", [name for name in MODELS if name != "MultiQuantile"])
def test_a_frozen_model_is_never_changed(name):
    own, plain = fitted(name)
    before, frozen = pickle.dumps(own), FrozenEstimator(own)
    for other in (
        skvar.EnsembleVaR(estimators=[frozen]),
        skvar.EnsembleVaR(quantile=LEVEL, estimators=[frozen], horizon=5),
        skvar.MultiQuantile(frozen),
    ):
        with pytest.raises(ValueError, match="never changed"):
            other.fit(*skvar.make_xy(RETURNS))
    for same in (frozen, skvar.EnsembleVaR(quantile=LEVEL, estimators=[frozen])):
        walked = skvar.walk_forward(same, RETURNS[:650], min_train=600, refit_every=30)
        assert_allclose(walked.VaR, plain.VaR[599:649], rtol=1e-6)
        assert_allclose(skvar.forecast(same, RETURNS), plain.iloc[-1], rtol=1e-6)
    assert pickle.dumps(own) == before


def test_a_frozen_model_that_saw_the_future_or_other_units_is_warned_of():
    frozen = FrozenEstimator(fitted("GARCHVaR")[0])
    with pytest.warns(TargetWarning, match="look-ahead"):
        skvar.walk_forward(frozen, RETURNS, min_train=599, refit_every=200)
    with pytest.warns(TargetWarning, match="deviation"):
        skvar.forecast(skvar.VolatilityFiltered(frozen), RETURNS)


@pytest.mark.parametrize("name", [*ON_RETURNS, "MultiQuantile"])
def test_exog_that_a_model_cannot_read_is_warned_of(name):
    for model in (build(name), on_features(build(name))):
        with pytest.raises(DataWarning, match=r"ignores the exogenous column\(s\) 'fear':"):
            skvar.forecast(model, RETURNS, exog=WITH_FEAR.fear)


def test_exog_that_one_member_reads_is_not_warned_of():
    both = skvar.EnsembleVaR(estimators=[skvar.EWMAVaR(), MODELS["QuantileLinear"]])
    assert (
        skvar.forecast(both, RETURNS, exog=WITH_FEAR.fear).VaR != skvar.forecast(both, RETURNS).VaR
    )


def test_a_skipped_volume_is_warned_of():
    rows = RETURNS.assign(volume=WITH_FEAR.fear)
    features = skvar.LagFeatures().fit(*skvar.make_xy(RETURNS[:600], exog=rows.volume))
    with pytest.warns(HistoryWarning, match="other columns"):
        features.transform(rows[600:601])


@pytest.mark.parametrize("weight", [1, -1])
@pytest.mark.parametrize("name", ["EWMAVaR", "QuantileLinear", "filtered features"])
def test_compounded_outcomes_tell_the_last_returns_too(name, weight):
    X, y = skvar.make_xy(RETURNS[:600], horizon=5, weights=[weight], compound=True)
    model, rows = build(name, 5).fit(X, y), (weight * RETURNS).set_axis(X.columns, axis=1)
    assert_allclose(model.predict(rows[600:601]), model.predict(rows)[600], rtol=1e-9)


@pytest.mark.parametrize("convert", [lambda data: data, np.asarray], ids=["dates", "arrays"])
def test_rows_may_start_before_the_training_rows(convert):
    model = skvar.HistoricalVaR(window=100).fit(*map(convert, skvar.make_xy(RETURNS[300:600])))
    assert_allclose(model.predict(convert(RETURNS))[99:], RETURNS.rolling(100).min().iloc[99:, 0])


def test_the_day_after_the_crash_of_2020(data_dir):
    returns = skvar.to_returns(skvar.read_prices(data_dir / "panel" / "idx_sp500.csv"))
    model = skvar.EnsembleVaR().fit(*skvar.make_xy(returns[:"2020-03-16"]))
    alone = model.predict_risk(returns["2020-03-17":"2020-03-17"])
    assert_allclose(alone, model.predict_risk(returns[:"2020-03-17"])[-1:])


def test_a_scenario_for_the_next_day_replaces_its_return():
    model, plain = fitted("EWMAVaR")
    crash = RETURNS[:600].copy()
    crash.iloc[-1] = -0.1
    assert model.predict(crash[-1:])[0] == model.predict(crash)[-1] < -1.5 * plain.VaR.iloc[599]


def _ignoring_numbers(convert):
    return lambda frame, numbers: convert(frame)


DATED = {name: _ignoring_numbers(table) for name, table in TABLES.items()} | {
    name: _ignoring_numbers(lambda frame, index=index: frame.set_axis(index(frame.index)))
    for name, index in INDEXES.items()
}
FORMS = DATED | {
    "array": _ignoring_numbers(lambda frame: frame.to_numpy()),
    "single precision": _ignoring_numbers(lambda frame: frame.to_numpy(np.float32)),
    "bare polars": _ignoring_numbers(pl.from_pandas),
    "renumbered": _ignoring_numbers(lambda frame: frame.reset_index(drop=True)),
    "numbered": lambda frame, numbers: frame.set_axis(numbers),
}
STEPS = {
    "none": lambda: "passthrough",
    "identity": FunctionTransformer,
    "imputer": SimpleImputer,
    "imputer, pandas": lambda: SimpleImputer().set_output(transform="pandas"),
    "imputer, polars": lambda: SimpleImputer().set_output(transform="polars"),
}
# These read no calendar, so their plain forecast is the same with dates and without.
QUICK = ["EWMAVaR", "HistoricalVaR", "ConformalVaR", "QuantileLinear", "filtered features"]
SERIES = [RETURNS, garch_returns(760).to_frame(), garch_returns(760, seed=2).round(4).to_frame()]


@pytest.mark.parametrize("seed", range(120))
def test_any_cut_gives_the_plain_forecast_or_says_why_not(seed):
    rng = np.random.default_rng(seed)
    name, form, step = (rng.choice(list(options)) for options in (QUICK, FORMS, STEPS))
    if rng.random() < 0.3:
        form = rng.choice([other for other in FORMS if other not in DATED])
    if form in TABLES and step.startswith("imputer"):
        step = "identity"  # scikit-learn's own steps take no column of dates
    returns, horizon = SERIES[rng.integers(len(SERIES))], int(rng.choice([1, 1, 4]))
    known = int(rng.integers(400, 700))
    X, y = skvar.make_xy(returns[:known], horizon=horizon)
    starts = [len(X), known, rng.integers(len(X), known + 1), rng.integers(known - 30), known + 6]
    start = int(rng.choice(starts))
    rows = np.arange(start, start + rng.choice([1, 10, 50]))
    fault = (
        rng.choice(["none", "none", "none", "shuffled", "thinned"]) if len(rows) > 10 else "none"
    )
    rows = {"none": rows, "shuffled": rng.permutation(rows), "thinned": rows[::2]}[fault]
    keeps_dates = form in DATED and step in ("none", "identity", "imputer, pandas")
    if form not in DATED and form != "numbered" and fault != "none":
        # Without labels, only rows that the model has seen can show their order.
        rows = rows - max(rows.max() - len(X) + 1, 0)

    plain = skvar.predict_risk(build(name, horizon).fit(X, y), returns).iloc[rows]
    model = make_pipeline(STEPS[step](), build(name, horizon))
    model.fit(FORMS[form](X, np.arange(len(X))), y.to_numpy())
    with warnings.catch_warnings(record=True, action="always", category=SkvarWarning) as caught:
        try:
            risk = skvar.predict_risk(model, FORMS[form](returns.iloc[rows], rows))
        except ValueError as error:
            risk, caught = None, [error]
    is_ordinary = fault == "none" and (start == len(X) or (keeps_dates and start <= known))
    case = f"{name}, {form}, {step}, {horizon}, {known}, {start}, {len(rows)}, {fault}"
    assert not (is_ordinary and caught), case
    if not caught:
        assert_allclose(
            risk, plain, rtol=1e-4 if form == "single precision" else 1e-8, err_msg=case
        )
