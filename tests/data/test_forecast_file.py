import io

import numpy as np
import pandas as pd
import pytest

import skvar
from skvar.data import ForecastFile, ReadOptions, read_forecasts

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2020-01-01", periods=400, name="date", unit="us")
PNL = pd.Series(np.random.default_rng(0).normal(0, 1000, 400).round(), DAYS)


def read(columns, **keywords):
    return read_forecasts(io.StringIO(pd.DataFrame(columns).to_csv()), **keywords)


def test_the_result_goes_straight_into_backtest_and_compare():
    forecasts = read({"pnl": PNL, "a VaR 95%": 1645, "a ES 95%": 2063, "b VaR 95%": 2600})
    assert isinstance(forecasts, ForecastFile)
    assert forecasts.quantiles == {"a VaR 95%": 0.05, "b VaR 95%": 0.05}
    assert (forecasts.units, forecasts.upcoming) == ("money", {})
    frame = forecasts["a VaR 95%"]
    result = skvar.backtest(frame["realized"], frame["VaR"], frame["ES"], quantile=0.05)
    assert result.exceptions == (PNL < -1645).sum()
    assert skvar.compare(forecasts, quantile=0.05).best == "a VaR 95%"


def test_a_backtest_at_another_level_than_the_files_warns():
    frame = read({"pnl": PNL, "VaR 95%": 1645})["VaR 95%"]
    with pytest.warns(skvar.SkvarWarning, match="quantile=0.05"):
        skvar.backtest(frame["realized"], frame["VaR"], quantile=0.01)


def test_keywords_name_scale_and_shift_the_columns():
    risk = pd.Series(np.linspace(1.6, 1.7, 400), DAYS)
    columns = {"x": PNL, "risk": risk, "tail": 1.25 * risk}
    names = {"pnl": "x", "var": "risk", "es": "tail", "options": ReadOptions(decimal=".")}
    with pytest.warns(skvar.SkvarWarning, match="Left out 1 of the rows"):
        forecasts = read(columns, quantile=0.05, scale=1000, shift=1, **names)
    assert forecasts["risk"].index.equals(DAYS[1:])
    assert forecasts["risk"]["VaR"].tolist() == pytest.approx(1000 * risk.to_numpy()[:-1])
    assert forecasts.upcoming["risk"].to_dict() == pytest.approx({"VaR": 1700, "ES": 2125})


@pytest.mark.parametrize(
    ("name", "value"), [("quantile", 0.99), ("horizon", 0), ("scale", 0), ("shift", 0.5)]
)
def test_a_bad_keyword_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        read({"pnl": PNL, "VaR": 2326}, **{name: value})


@pytest.mark.parametrize(("outcome", "forecast"), [("y_true", "var_05"), ("target", "pred_95")])
def test_the_headings_of_machine_learning(outcome, forecast):
    pnl = np.random.default_rng(0).normal(size=200)
    table = pd.DataFrame({"std": 1.0, outcome: pnl, forecast: 1.645})
    frame = read_forecasts(io.StringIO(table.to_csv(index=False)))[forecast]
    np.testing.assert_allclose(frame["realized"], pnl)
    assert frame.attrs["quantile"] == 0.05


def test_a_var_far_too_small_may_be_a_bad_model_before_it_is_other_units():
    table = pd.DataFrame({"pnl": np.random.default_rng(0).normal(size=200), "VaR 95%": 0.17})
    with pytest.raises(ValueError, match=r"model is that far off.*--scale 1\..*--scale 10;"):
        read_forecasts(io.StringIO(table.to_csv(index=False)))
