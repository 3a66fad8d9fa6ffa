import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skvar


def test_a_leading_zero_does_not_make_new_rows_a_replay(returns):
    values = np.append(0.0, returns)[:, None]
    model = skvar.HistoricalVaR().fit(values[:-1], values[1:, 0])
    with pytest.warns(skvar.exceptions.HistoryWarning):
        assert model.predict([[0.0]])[0] < -0.01


def test_predict_risk_reaches_through_searches_and_array_steps(returns):
    X, y = skvar.make_xy(returns)
    pipeline = make_pipeline(skvar.LagFeatures(), StandardScaler(), skvar.QuantileLinear())
    search = GridSearchCV(pipeline, {"lagfeatures__lags": [1, 2]}, cv=TimeSeriesSplit(3))
    with pytest.raises(ValueError, match="fit it first"):
        skvar.predict_risk(search, X)
    risk = skvar.predict_risk(search.fit(X, y), returns)
    assert risk.index.equals(returns.index)
    assert_allclose(risk.VaR, -search.predict(returns.to_frame()))
    with pytest.raises(TypeError, match="LinearRegression gives no VaR"):
        skvar.predict_risk(LinearRegression().fit(X, y), X)


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_one_hourly_row_at_midnight_is_not_taken_for_a_day(returns, zone):
    hours = pd.date_range("2020-01-01", periods=len(returns), freq="h", tz=zone)
    X, y = skvar.make_xy(returns.set_axis(hours))
    model = skvar.EWMAVaR().fit(X, y)
    assert_allclose(model.predict(X[480:481]), model.predict(X)[480])
