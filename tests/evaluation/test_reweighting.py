"""Weights by date in make_xy, forecast and walk_forward."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

import skvar
from skvar import GARCHVaR, HistoricalVaR, forecast, make_xy, walk_forward

pytestmark = pytest.mark.filterwarnings("error::skvar.exceptions.HistoryWarning")
RNG = np.random.default_rng(0)
DATES = pd.bdate_range("2020-01-01", periods=440)
RETURNS = pd.DataFrame(RNG.standard_t(5, (440, 2)) * [0.01, 0.03], DATES, ["A", "B"])
# A small change, twice the size, another portfolio, cash, and back.
WEIGHTS = pd.DataFrame(
    [[0, 1], [0.01, 1], [0.02, 2], [1, -0.5], [0, 0], [1, -0.5]],
    DATES[[380, 403, 406, 409, 412, 415]],
    ["B", "A"],
)
DAILY = WEIGHTS.reindex(DATES, method="ffill")[["A", "B"]]


@pytest.mark.parametrize("compound", [False, True])
def test_y_is_the_outcome_of_each_rows_own_weights(compound):
    X, y = make_xy(RETURNS, weights=WEIGHTS, horizon=5, compound=compound)
    ahead = RETURNS.iloc[408:413]
    held = (1 + ahead).prod() - 1 if compound else ahead.sum()
    assert y[DATES[407]] == pytest.approx(held @ DAILY.iloc[407])
    assert X.index.equals(DATES[380:-5])
    assert X.loc[DATES[409]].item() == pytest.approx(RETURNS.iloc[409] @ DAILY.iloc[408])


def test_forecast_applies_the_last_known_weights_to_the_whole_history():
    dated = forecast(GARCHVaR(), RETURNS[:410], weights=WEIGHTS)
    assert dated.equals(forecast(GARCHVaR(), RETURNS[:410], weights={"A": -0.5, "B": 1}))


@pytest.mark.parametrize("options", [{}, {"horizon": 3, "compound": True}])
def test_each_day_has_its_own_weights_between_refits_too(options):
    model, horizon = HistoricalVaR(quantile=0.05), options.get("horizon", 1)
    result = walk_forward(model, RETURNS, weights=WEIGHTS, min_train=300, **options)
    assert result.index.equals(DATES[380 + horizon :])
    np.testing.assert_allclose(result["realized"], make_xy(RETURNS, weights=WEIGHTS, **options)[1])
    for day in range(400, 420):
        own = forecast(model, RETURNS[: day + 1], weights=DAILY.iloc[day], **options)
        found = result.loc[DATES[day + horizon], ["VaR", "ES"]]
        # The compounding of a position that has doubled is not quite that of the fit.
        assert found.tolist() == pytest.approx(own.tolist(), rel=1e-9 if horizon == 1 else 0.01)


@pytest.mark.parametrize("window", [None, 300])
def test_constant_weights_by_date_equal_fixed_ones(window):
    model = make_pipeline(skvar.LagFeatures(), skvar.QuantileLinear(quantile=0.05))
    constant = pd.DataFrame({"A": 0.6, "B": 0.4}, DATES)
    dated, fixed = (
        walk_forward(model, RETURNS, weights=w, min_train=400, window=window)
        for w in (constant, [0.6, 0.4])
    )
    pd.testing.assert_frame_equal(dated, fixed)


def test_a_fitted_model_follows_a_change_of_size_or_of_assets():
    result = walk_forward(GARCHVaR(), RETURNS, weights=WEIGHTS, min_train=401, pit=True)
    for day in (406, 409):
        own = forecast(GARCHVaR(), RETURNS[: day + 1], weights=DAILY.iloc[day])
        assert result.at[DATES[day + 1], "VaR"] == pytest.approx(own.VaR, rel=0.05)
    assert (result.loc[DATES[413:416], ["VaR", "ES", "realized"]] == 0).all(axis=None)
    assert result["pit"].between(0, 1).all()


def test_later_weights_and_returns_change_no_forecast():
    whole, cut = (
        walk_forward(GARCHVaR(), RETURNS[:stop], weights=WEIGHTS[: DATES[stop - 2]], min_train=401)
        for stop in (440, 409)
    )
    pd.testing.assert_frame_equal(whole[: len(cut)], cut)


def test_a_days_weights_reach_hourly_rows_when_the_day_is_over():
    hours = pd.Series(-1.0, pd.date_range("2020-01-01", periods=72, freq="h")).to_frame("A")
    weights = pd.DataFrame({"A": [1.0, 2.0]}, pd.date_range("2020-01-01", periods=2))
    assert make_xy(hours, weights=weights)[1].loc["2020-01-02"].tolist() == [-1.0] * 24


@pytest.mark.parametrize(
    ("returns", "weights", "message"),
    [
        (RETURNS, WEIGHTS.replace(2, np.nan), "NaN at 2021-07-22, column 'A'.*Write 0"),
        (RETURNS[:300], WEIGHTS, "after the last of the returns"),
        (RETURNS.reset_index(drop=True), WEIGHTS, "need returns with dates"),
        (RETURNS, WEIGHTS.assign(C=1), r"weights name \['C'\]"),
        (RETURNS, WEIGHTS[::-1], "ascending"),
        (RETURNS, 0 * WEIGHTS, "nothing to forecast"),
    ],
)
def test_bad_weights_are_named(returns, weights, message):
    with pytest.raises(ValueError, match=message):
        walk_forward(HistoricalVaR(), returns, weights=weights, min_train=200)
