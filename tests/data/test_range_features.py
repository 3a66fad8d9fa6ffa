import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

import skvar
from skvar.exceptions import DataWarning
from tests.bars import simulate_bars

BARS = simulate_bars(400)
RETURNS = skvar.to_returns(BARS["close"], "log")
X, Y = skvar.make_xy(RETURNS, bars=BARS)
ALL = {"ranges": ["parkinson", "garman_klass", "yang_zhang"], "range_windows": [10]}
CALENDAR = ["weekday", "turn_of_month", "season"]


def test_range_volatility_follows_the_published_formulas():
    opening, high, low, close = (np.log(BARS[name]) for name in ("open", "high", "low", "close"))
    up, down, day, night = high - opening, low - opening, close - opening, opening - close.shift()
    k = 0.34 / (1.34 + 11 / 9)
    rogers_satchell = (up * (up - day) + down * (down - day)).rolling(10).mean()
    variances = {
        "parkinson": ((up - down) ** 2).rolling(10).mean() / (4 * np.log(2)),
        "garman_klass": (0.5 * (up - down) ** 2 - 0.38629436 * day**2).rolling(10).mean(),
        "yang_zhang": night.rolling(10).var()
        + k * day.rolling(10).var()
        + (1 - k) * rogers_satchell,
    }
    features = skvar.LagFeatures(**ALL).fit_transform(X)[10:]
    for name, variance in variances.items():
        np.testing.assert_allclose(features[f"{name}_vol_10"] ** 2, variance[features.index], 1e-7)


def test_a_step_fitted_with_bars_falls_back_on_closes():
    features = skvar.LagFeatures(windows=[10], **ALL).fit(X).transform(X[["close"]])[10:]
    np.testing.assert_allclose(features["parkinson_vol_10"], features["realized_vol_10"])
    np.testing.assert_allclose(features["yang_zhang_vol_10"], X["close"].rolling(10).std()[10:])


def test_bars_change_nothing_without_ranges_and_the_reverse():
    plain = skvar.LagFeatures().fit_transform(X[["close"]])
    pd.testing.assert_frame_equal(skvar.LagFeatures(ranges=()).fit_transform(X), plain)
    pd.testing.assert_frame_equal(skvar.LagFeatures(**ALL).fit_transform(X[["close"]]), plain)


def test_later_rows_start_warm():
    step = skvar.LagFeatures(calendar=CALENDAR, **ALL)
    whole = step.fit_transform(X)
    pd.testing.assert_frame_equal(step.fit(X[:300]).transform(X[300:]), whole[300:])
    assert list(step.get_feature_names_out()) == list(whole)


def test_calendar_terms_describe_the_local_date():
    dates = pd.to_datetime(["2024-01-29 08:00", "2024-02-09 08:00"]).tz_localize("Asia/Tokyo")
    terms = skvar.LagFeatures(calendar=CALENDAR).fit_transform(pd.Series([0.1, -0.1], dates))
    assert terms["calendar_friday"].tolist() == [0, 1]
    assert terms["calendar_turn_of_month"].tolist() == [1, 0]
    assert terms["calendar_season_sin"].iloc[1] == pytest.approx(np.sin(2 * np.pi * 40 / 365.25))


def test_made_up_dates_give_no_calendar():
    def var(**options):
        model = make_pipeline(skvar.LagFeatures(**options), skvar.QuantileLinear(quantile=0.05))
        return skvar.forecast(model, RETURNS.to_numpy())["VaR"]

    with pytest.warns(DataWarning, match="no dates"):
        assert var(calendar=CALENDAR) == pytest.approx(var())
