"""Plots of several models against each other."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from skvar.core._checks import check_choice
from skvar.evaluation._compare import Comparison
from skvar.report._display import Display, legend, time_axis
from skvar.report._style import SERIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":")


def _draw_models(ax: "Axes", x: np.ndarray, curves: pd.DataFrame) -> None:
    lines = {}
    for position, name in enumerate(curves):
        turn, color = divmod(position, len(SERIES))
        style = _DASHES[turn % len(_DASHES)]
        (lines[name],) = ax.plot(x, curves[name], color=SERIES[color], ls=style, lw=1.1)
    legend(ax, lines)


class LossDifferenceDisplay(Display):
    """Each model's cumulative loss minus the baseline's. A falling line is winning.

    Parameters
    ----------
    differences : DataFrame
        The cumulative differences, with a column for each model.

    Examples
    --------
    >>> import pandas as pd, skvar
    >>> flat = pd.DataFrame({"realized": [0.0] * 20, "VaR": 2.0})
    >>> result = skvar.compare({"wide": flat, "tight": flat.assign(VaR=1.0)}, quantile=0.25)
    >>> LossDifferenceDisplay.from_comparison(result).differences.iloc[-1].to_dict()
    {'tight': -5.0, 'wide': 0.0}
    """

    def __init__(self, differences: pd.DataFrame) -> None:
        self.differences = differences

    @classmethod
    def from_comparison(
        cls, comparison: Comparison, *, baseline: str | None = None, ax: "Axes | None" = None
    ) -> Self:
        """Plot the loss by which a comparison ranks its models.

        Parameters
        ----------
        comparison : Comparison
            The result of `compare`.
        baseline : str, optional
            The model to subtract. By default the comparison's baseline.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        LossDifferenceDisplay
            The plot, with `ax_` and `figure_`.
        """
        daily = comparison.losses[comparison.loss][comparison.table.index]
        if baseline is not None:
            check_choice(baseline, "baseline", tuple(daily))
        reference = daily[comparison.baseline if baseline is None else baseline]
        return cls(daily.sub(reference, axis=0).cumsum()).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        _draw_models(ax, time_axis(ax, self.differences.index), self.differences)
        ax.set_ylabel("Cumulative loss minus baseline's")


class MurphyDisplay(Display):
    """A Murphy diagram: a model that is lowest everywhere wins under every consistent loss.

    Parameters
    ----------
    scores : DataFrame
        As from `Comparison.murphy`, which gives the references.

    Examples
    --------
    >>> import pandas as pd, skvar
    >>> flat = pd.DataFrame({"realized": [0.0] * 20, "VaR": 2.0})
    >>> result = skvar.compare({"wide": flat, "tight": flat.assign(VaR=1.0)}, quantile=0.25)
    >>> scores = MurphyDisplay.from_comparison(result).scores
    >>> bool((scores["tight"] <= scores["wide"]).all())
    True
    """

    def __init__(self, scores: pd.DataFrame) -> None:
        self.scores = scores

    @classmethod
    def from_comparison(
        cls, comparison: Comparison, *, measure: str = "VaR", ax: "Axes | None" = None
    ) -> Self:
        """Plot the elementary scores of the models in a comparison.

        Parameters
        ----------
        comparison : Comparison
            The result of `compare`.
        measure : {"VaR", "ES"}
            The forecasts to score.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        MurphyDisplay
            The plot, with `ax_` and `figure_`.
        """
        scores = comparison.murphy(measure)
        return cls(scores[[name for name in comparison.table.index if name in scores]]).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        _draw_models(ax, self.scores.index.to_numpy(), self.scores)
        ax.set(xlabel="Loss threshold", ylabel="Mean elementary score")
        ax.margins(x=0)
