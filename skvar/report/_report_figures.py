"""The report's pictures, each with its title and a line on how to read it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skvar.evaluation._compare import Comparison
from skvar.evaluation._traffic_light import WINDOW
from skvar.report._backtest_displays import ForecastDisplay, TrafficLightDisplay
from skvar.report._comparison_displays import LossDifferenceDisplay, MurphyDisplay
from skvar.report._display import Display
from skvar.report._risk_displays import (
    MIN_LOSSES,
    ContributionDisplay,
    HillDisplay,
    MeanExcessDisplay,
)
from skvar.report._style import image_uri, new_axes
from skvar.report._units import Units

# Half a desktop page, and still readable across a phone.
_HALF = (4.9, 3.3)
_WIDE = (10.4, 2.6)


class Picture(NamedTuple):
    """A figure of the report. `uri` holds the image itself."""

    title: str
    caption: str
    uri: str


def _uri(display: Display, units: Units, axes: str = "") -> str:
    """The image, with the `axes` ("x", "y" or "xy") labelled in the units of the data."""
    for name in axes:
        getattr(display.ax_, f"{name}axis").set_major_formatter(units.tick)
    return image_uri(display.figure_)


def history(frame: pd.DataFrame, units: Units) -> tuple[str, str]:
    """The forecasts, drawn once for a wide screen and once for a narrow one."""
    wide, narrow = (
        _uri(ForecastDisplay(frame).plot(new_axes(*size)), units, "y")
        for size in (_WIDE, (4.2, 2.7))
    )
    return wide, narrow


def traffic_light(frame: pd.DataFrame, quantile: float, horizon: int) -> Picture | None:
    """The rolling count of exceptions, if there is more than one window."""
    if len(frame) <= WINDOW:
        return None
    display = TrafficLightDisplay.from_predictions(
        frame["realized"], frame["VaR"], quantile=quantile, horizon=horizon, ax=new_axes(*_HALF)
    )
    caption = f"Exceptions in the {WINDOW} periods up to each date"
    caption += "." if horizon == 1 else f", in the worst of {horizon} series without overlap."
    return Picture("Rolling traffic light", caption, image_uri(display.figure_))


def rivals(comparison: Comparison, units: Units) -> list[Picture]:
    """The models against each other: over time, and in a Murphy diagram."""
    size = (_HALF[0], _HALF[1] + 0.07 * len(comparison.table))  # room for the legend
    differences = LossDifferenceDisplay.from_comparison(comparison, ax=new_axes(*size))
    murphy = MurphyDisplay.from_comparison(comparison, ax=new_axes(*size))
    return [
        Picture(
            "When each model gained",
            f"Cumulative {comparison.loss} loss minus that of {comparison.baseline}. "
            "A falling line is winning.",
            _uri(differences, units, "y" if comparison.loss == "pinball" else ""),
        ),
        Picture(
            "Murphy diagram",
            "A model that is lowest everywhere wins under every consistent loss.",
            _uri(murphy, units, "x"),
        ),
    ]


def sources(contributions: pd.DataFrame | None, returns: Any, units: Units) -> list[Picture]:
    """Contributions and the tail of the losses, as far as there are data for them."""
    pictures = []
    if contributions is not None:
        display = ContributionDisplay(contributions).plot(new_axes(*_HALF))
        caption = "Euler contributions, which sum to the total they split. A hedge is negative."
        pictures.append(Picture("Contributions", caption, _uri(display, units, "x")))
    values = np.asarray(returns, dtype=float)
    if len(np.unique(values[values < 0])) >= MIN_LOSSES:
        hill = HillDisplay.from_returns(returns, ax=new_axes(*_HALF))
        caption = "Read γ where the line is flat. Moments of order 1/γ and above are infinite."
        pictures.append(Picture("Hill plot", caption, _uri(hill, units)))
        excess = MeanExcessDisplay.from_returns(returns, ax=new_axes(*_HALF))
        caption = "A rising line means a tail heavier than exponential."
        pictures.append(Picture("Mean excess", caption, _uri(excess, units, "xy")))
    return pictures
