"""The numbers behind each plot, and the names on it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot, rcParams

import skvar
from skvar import report
from skvar.report._style import image_uri, new_axes
from tests.support import garch_returns

RETURNS = garch_returns(700, seed=4)
SIGMA = np.sqrt((RETURNS**2).ewm(alpha=0.06).mean()).shift(1)
GOOD = pd.DataFrame({"realized": RETURNS, "VaR": 2.7 * SIGMA, "ES": 3.4 * SIGMA}).iloc[100:]
LOW = GOOD * [1, 0.5, 0.5]


def test_forecast_display_marks_the_exceptions_and_leaves_settings_alone():
    before = dict(rcParams)
    display = report.ForecastDisplay.from_predictions(GOOD.realized, GOOD.VaR, GOOD.ES)
    marked = display.exceptions_.get_offsets()[:, 1]
    np.testing.assert_array_equal(marked, GOOD.realized[-GOOD.realized > GOOD.VaR])
    assert display.figure_ is pyplot.gcf()
    assert dict(rcParams) | {"backend": ""} == before | {"backend": ""}
    pyplot.close("all")


def test_forecast_display_from_an_estimator():
    display = report.ForecastDisplay.from_estimator(
        skvar.HistoricalVaR(), RETURNS, min_train=600, ax=new_axes()
    )
    assert display.forecasts.index.equals(RETURNS.index[600:])


def test_traffic_light_display_is_a_rolling_count():
    display = report.TrafficLightDisplay.from_predictions(
        LOW.realized, LOW.VaR, quantile=0.01, ax=new_axes()
    )
    counts = (-LOW.realized > LOW.VaR).rolling(250).sum().dropna()
    pd.testing.assert_series_equal(display.counts, counts, check_dtype=False, check_names=False)


def test_every_name_reaches_the_legend_as_text():
    comparison = skvar.compare({"_hidden": LOW, r"$\nonsense$": GOOD}, quantile=0.01)
    display = report.LossDifferenceDisplay.from_comparison(comparison, ax=new_axes())
    display.figure_.draw_without_rendering()
    assert [text.get_text() for text in display.ax_.get_legend().texts] == [
        r"$\nonsense$",
        "_hidden",
    ]


def test_many_contributions_still_sum_to_the_total():
    parts = pd.DataFrame({"component_ES": np.linspace(-1, 3, 40)})
    display = report.ContributionDisplay(parts).plot(new_axes())
    assert len(display.ax_.patches) == 12
    assert sum(bar.get_width() for bar in display.ax_.patches) == pytest.approx(40)
    assert image_uri(display.figure_).startswith("data:image/svg+xml")


@pytest.mark.parametrize("display", [report.HillDisplay, report.MeanExcessDisplay])
def test_tail_plots_need_losses(display):
    with pytest.raises(ValueError, match="20 different losses"):
        display.from_returns(RETURNS.abs())
