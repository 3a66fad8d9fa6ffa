"""Plots of one model's forecasts and exceptions."""

from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from skvar.core._checks import check_count, check_tail
from skvar.evaluation._inputs import backtest_rows, check_forecasts, is_exception
from skvar.evaluation._traffic_light import WINDOW, ZONES, rolling_light, zone_starts
from skvar.report._display import Display, legend, time_axis
from skvar.report._style import BLUE, FAINT, INK, PURPLE, RED, ZONE_COLORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _frame(realized: Any, var: Any, es: Any = None) -> pd.DataFrame:
    index, outcome, forecasts = check_forecasts(realized, var=var, es=es)
    frame = pd.DataFrame({"realized": outcome, "VaR": forecasts["var"]}, index=index)
    return frame if es is None else frame.assign(ES=forecasts["es"])


class ForecastDisplay(Display):
    """Outcomes with minus VaR and minus ES below them, and the exceptions marked.

    Parameters
    ----------
    forecasts : DataFrame
        `realized`, `VaR` and perhaps `ES`, as from `walk_forward`.

    Attributes
    ----------
    exceptions_ : matplotlib PathCollection
        The markers of the exceptions, after `plot`.

    Examples
    --------
    >>> display = ForecastDisplay.from_predictions([0.5, -3.0, 1.0], [2.0, 2.0, 2.5])
    >>> len(display.exceptions_.get_offsets())
    1
    """

    _size = (9.0, 3.6)

    def __init__(self, forecasts: pd.DataFrame) -> None:
        self.forecasts = forecasts

    @classmethod
    def from_predictions(
        cls, realized: Any, var: Any, es: Any = None, *, ax: "Axes | None" = None
    ) -> Self:
        """Plot forecasts against their outcomes.

        Parameters
        ----------
        realized : array-like
            Returns or profits, oldest first, losses negative.
        var, es : array-like or float
            The forecasts for those same rows, losses positive. `es` is optional.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        ForecastDisplay
            The plot, with `ax_` and `figure_`.
        """
        return cls(_frame(realized, var, es)).plot(ax)

    @classmethod
    def from_estimator(
        cls, model: Any, returns: Any, *, ax: "Axes | None" = None, **options: Any
    ) -> Self:
        """Walk a model forward, and plot its forecasts.

        Parameters
        ----------
        model : estimator
            A skvar model, or a pipeline or search that ends in one.
        returns : Series, DataFrame or array-like
            The returns, oldest first.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        **options
            Passed to `walk_forward`.

        Returns
        -------
        ForecastDisplay
            The plot, with `ax_` and `figure_`.
        """
        from skvar.evaluation._walk_forward import walk_forward

        return cls(walk_forward(model, returns, **options)).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        frame = self.forecasts
        x, realized = time_axis(ax, frame.index), frame["realized"].to_numpy()
        hit = -realized > frame["VaR"].to_numpy()
        handles: dict[str, Any] = {"Outcome": ax.plot(x, realized, color=FAINT, lw=0.6)[0]}
        handles["VaR"] = ax.plot(x, -frame["VaR"], color=BLUE, lw=1.1, zorder=3)[0]
        if "ES" in frame:
            handles["ES"] = ax.plot(x, -frame["ES"], color=PURPLE, lw=0.8, alpha=0.8)[0]
        self.exceptions_ = handles["Exception"] = ax.scatter(
            x[hit], realized[hit], s=20, color=RED, edgecolors="white", linewidths=0.5, zorder=4
        )
        legend(ax, handles)


class TrafficLightDisplay(Display):
    """The exceptions of the last 250 rows, day by day, on Basel's three zones.

    Parameters
    ----------
    counts : Series
        The exceptions in the window that ends on each row.
    yellow, red : int
        The counts at which those zones begin.

    Examples
    --------
    >>> display = TrafficLightDisplay.from_predictions([0.0] * 299 + [-2.0], 1.0, quantile=0.01)
    >>> display.yellow, display.red, int(display.counts.iloc[-1])
    (5, 10, 1)
    """

    def __init__(self, counts: pd.Series, *, yellow: int, red: int) -> None:
        self.counts, self.yellow, self.red = counts, yellow, red

    @classmethod
    def from_predictions(
        cls, realized: Any, var: Any, *, quantile: float, horizon: int = 1, ax: "Axes | None" = None
    ) -> Self:
        """Count the exceptions in a rolling window, and plot them.

        Parameters
        ----------
        realized : array-like
            Returns or profits, oldest first, losses negative.
        var : array-like or float
            The forecasts for those same rows, losses positive. A missing value counts as an
            exception, as in `backtest`.
        quantile : float
            The tail probability: 0.01 for 99% VaR.
        horizon : int
            The number of rows that each outcome spans, as in `backtest`.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        TrafficLightDisplay
            The plot, with `ax_` and `figure_`.
        """
        quantile, horizon = check_tail(quantile), check_count(horizon, "horizon")
        frame = backtest_rows(realized, var, horizon)
        hit = is_exception(-frame["realized"].to_numpy(), frame["var"].to_numpy())
        light = rolling_light(hit, quantile, horizon)
        yellow, red = zone_starts(min(WINDOW, len(frame)), quantile, horizon)
        counts = light["exceptions"].set_axis(frame.index[-len(light) :])
        return cls(counts, yellow=yellow, red=red).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        top = max(1.25 * self.red, 1.08 * self.counts.max(), self.red + 0.5)
        edges = (-0.5, self.yellow - 0.5, self.red - 0.5, top)
        names = (
            f"Green to {self.yellow - 1}",
            f"Yellow from {self.yellow}",
            f"Red from {self.red}",
        )
        bands = {
            name: ax.axhspan(low, high, color=ZONE_COLORS[zone], alpha=0.16, lw=0)
            for name, zone, low, high in zip(names, ZONES, edges, edges[1:], strict=False)
        }
        x = time_axis(ax, self.counts.index)
        ax.step(x, self.counts, where="post", color=INK, marker="o", ms=4, markevery=[-1])
        ax.set(ylim=(-0.5, top), ylabel="Exceptions in the window")
        ax.locator_params(axis="y", integer=True)
        ax.grid(False)
        legend(ax, bands)
