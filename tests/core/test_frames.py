"""Every kind of table and of date index gives what pandas with a DatetimeIndex gives."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skvar
from skvar.core._frames import are_made_up, dates_of, made_up_dates
from tests.core.forms import INDEXES, TABLES
from tests.support import garch_returns

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RETURNS = garch_returns(400).rename_axis("date").to_frame()
EXOG = garch_returns(420, seed=1).abs().rename("fear").rename_axis("date").to_frame()


@pytest.mark.parametrize("form", INDEXES)
def test_an_index_of_any_kind_is_dates(form):
    returns, exog = (data.set_axis(INDEXES[form](data.index)) for data in (RETURNS, EXOG[::2]))
    with pytest.raises(ValueError, match="ascending"):
        skvar.forecast(skvar.EWMAVaR(), returns[::-1])
    X, y = skvar.make_xy(returns, exog=exog)
    assert_allclose(X, skvar.make_xy(RETURNS, exog=EXOG[::2])[0])
    model = skvar.HistoricalVaR(window=100).fit(X[["asset"]], y)
    assert_allclose(model.predict(returns[200:210]), RETURNS.asset.rolling(100).min()[200:210])
    with pytest.raises(ValueError, match="ascend"):
        skvar.backtest(returns.asset[::-1], 0.02, quantile=0.01)


@pytest.mark.parametrize("form", TABLES)
def test_public_functions_take_any_table(form):
    table = TABLES[form]
    two = RETURNS.assign(other=-EXOG.fear)
    model = make_pipeline(skvar.LagFeatures(), skvar.QuantileLinear(quantile=0.05))
    for ask in (
        lambda t: skvar.forecast(model, t(RETURNS), exog=t(EXOG)),
        lambda t: skvar.walk_forward(model, t(two), weights={"other": 2}, min_train=380),
        lambda t: skvar.make_xy(t(RETURNS), horizon=3)[1],
        lambda t: skvar.portfolio_returns(t(two), [1, 2]),
        lambda t: skvar.risk_contributions(t(two), [1, 2]),
        lambda t: skvar.value_at_risk(t(RETURNS), 0.05),
        lambda t: skvar.expected_shortfall(t(RETURNS), 0.05),
        lambda t: skvar.expectile(t(RETURNS), 0.05),
        lambda t: skvar.portfolio.stressed_es(t(RETURNS), window=100).ES,
        lambda t: skvar.metrics.pinball_loss(t(RETURNS), t(EXOG[:400]), quantile=0.05),
        lambda t: skvar.backtest(t(RETURNS), t(EXOG[:400]), quantile=0.2, n_simulations=19).pvalue,
    ):
        got, expected = ask(table), ask(lambda frame: frame)
        assert_allclose(got, expected)
        if hasattr(expected, "index") and isinstance(expected.index, pd.DatetimeIndex):
            assert np.array_equal(dates_of(got.index), dates_of(expected.index))
    with pytest.raises(ValueError, match="ascending"):
        skvar.forecast(model, table(RETURNS[::-1]))


def test_prices_give_returns_in_their_own_library():
    prices = pl.DataFrame({"date": ["2024-01-02", "2024-01-03", "2024-01-04"], "A": [4, 5, 4]})
    expected = {"date": ["2024-01-03", "2024-01-04"], "A": [0.25, -0.2]}
    assert skvar.to_returns(prices).to_dict(as_series=False) == expected
    assert skvar.to_returns(prices.lazy()).to_dict(as_series=False) == expected
    assert skvar.to_returns(pa.table(prices.to_dict(as_series=False))).to_pydict() == expected
    assert skvar.to_returns(prices["A"]).to_list() == expected["A"]


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("form", ["pandas", "polars"])
def test_set_output_changes_no_forecast(output, form):
    def pipeline():
        return make_pipeline(skvar.LagFeatures(), StandardScaler(), skvar.QuantileLinear())

    X, y = skvar.make_xy(RETURNS[:300])
    expected = skvar.predict_risk(pipeline().fit(X, y), RETURNS)[300:]
    table = TABLES.get(form, lambda frame: frame)
    target = pl.Series(y.to_numpy()) if form == "polars" else y
    model = pipeline().set_output(transform=output).fit(table(X), target)
    risk = skvar.predict_risk(model, table(RETURNS[300:]))
    assert_allclose(risk, expected)
    assert np.array_equal(dates_of(risk.index), dates_of(expected.index))
    assert_allclose(-model.predict(table(RETURNS[300:])), expected.VaR)
    assert isinstance(model[0].transform(table(X)), pl.DataFrame) == (output == "polars")


def test_polars_as_the_output_changes_no_walk():
    model = make_pipeline(skvar.LagFeatures(), StandardScaler(), skvar.QuantileLinear())
    expected = skvar.walk_forward(model, RETURNS, min_train=380)
    with config_context(transform_output="polars"):
        assert_allclose(skvar.walk_forward(model, RETURNS, min_train=380), expected)
    polars = model.set_output(transform="polars")
    assert_allclose(skvar.walk_forward(polars, RETURNS, min_train=380), expected)


def test_two_columns_of_dates_are_never_read_as_numbers():
    X, y = skvar.make_xy(RETURNS)
    with pytest.raises(ValueError, match="holds dates"):
        skvar.EWMAVaR().fit(pl.from_pandas(X.assign(settled=X.index).reset_index()), y)


def test_made_up_dates_are_told_from_real_ones():
    made_up = made_up_dates(100_000).to_numpy()
    assert all(map(are_made_up, (made_up, made_up[:1], made_up[500:520])))
    real = pd.bdate_range("2000-01-03", periods=5).to_numpy()
    assert not any(map(are_made_up, (real, real[:1])))
