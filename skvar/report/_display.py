"""The base class of the plots, with their legends and time axis."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from skvar.report._style import styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_LABEL = 26


class Display(ABC):
    """Holds the numbers of one plot. After `plot`, `ax_` and `figure_` hold the picture."""

    ax_: "Axes"
    figure_: "Figure"
    _size = (6.0, 3.6)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        self
            The plot, with `ax_` and `figure_`.
        """
        with styled():
            if ax is None:
                from matplotlib import pyplot

                ax = pyplot.figure(figsize=self._size, layout="constrained").add_subplot()
            self._draw(ax)
        self.ax_, self.figure_ = ax, ax.figure.figure
        return self

    @abstractmethod
    def _draw(self, ax: "Axes") -> None: ...


def label(name: object) -> str:
    """A user's name, short enough for a plot and free of characters that SVG cannot hold."""
    text = "".join(char if char.isprintable() else " " for char in str(name))
    return text if len(text) <= _MAX_LABEL else f"{text[:14]}…{text[15 - _MAX_LABEL :]}"


def legend(ax: "Axes", handles: dict[Any, Any]) -> None:
    """A legend above the axes, in as many columns as fit."""
    names = [label(name) for name in handles]
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    widths = [0.36 + 0.065 * len(name) for name in names]
    columns = len(names) if sum(widths) <= inches else max(1, int(inches / max(widths)))
    box = ax.legend(
        list(handles.values()),
        [""] * len(names),
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=columns,
        borderaxespad=0,
        borderpad=0,
        handlelength=1.3,
        handletextpad=0.4,
        columnspacing=1.1,
    )
    # Set afterwards, because matplotlib 3.9 drops a name that starts with an underscore.
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)


def time_axis(ax: "Axes", index: pd.Index) -> np.ndarray:
    """Prepare the horizontal axis, and return the positions of the rows on it."""
    from matplotlib import dates

    ax.margins(x=0.005)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel("Row")
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return index.tz_localize(None).to_numpy()
