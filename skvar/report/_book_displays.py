"""Pictures of an option book's P&L, and of how well a process learnt it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skvar.core._levels import confidence
from skvar.report._display import Display, label, legend
from skvar.report._style import BLUE, FAINT, INK, MUTED, RED, styled
from skvar.report._units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from skvar.derivatives import BookRisk, GPRPortfolioPricer

_MAX_DOTS = 2000
_MAX_FITS = 4
_MONEY = Units("money").tick


class PnLDisplay(Display):
    """The distribution of a book's P&L by GPR and by full revaluation, with the GPR VaR.

    Parameters
    ----------
    result : BookRisk
        From `skvar.derivatives.book_risk`.

    Examples
    --------
    >>> from skvar.derivatives import book_risk, sample_book
    >>> book, market = sample_book()
    >>> result = book_risk(book, market, market.simulate(500, random_state=0))
    >>> PnLDisplay(result).plot().ax_.get_xlabel()
    'P&L'
    """

    def __init__(self, result: "BookRisk") -> None:
        self.result = result

    def _draw(self, ax: "Axes") -> None:
        pnl = self.result.pnl
        count = int(np.clip(np.sqrt(len(pnl)), 8, 80))
        edges = np.histogram_bin_edges(pnl.to_numpy(), count)
        handles: dict[str, Any] = {}
        if "full" in pnl:
            heights = np.histogram(pnl["full"], edges)[0]
            handles["Full revaluation"] = ax.stairs(heights, edges, fill=True, color=FAINT)
        handles["GPR"] = ax.stairs(np.histogram(pnl["gpr"], edges)[0], edges, color=BLUE, lw=1.3)
        risk = self.result.risk.query("method == 'gpr'").droplevel("method")
        for place, (quantile, var) in enumerate(risk["VaR"].sort_index(ascending=False).items()):
            top = 0.93 - 0.12 * (place % 7)
            handles["VaR"] = ax.axvline(-var, ymax=top, color=RED, lw=1, ls="--")
            text = confidence(quantile)
            ax.text(-var, top, text, transform=ax.get_xaxis_transform(), ha="right", va="bottom")
        ax.xaxis.set_major_formatter(_MONEY)
        ax.set(xlabel="P&L", ylabel="Scenarios")
        legend(ax, handles)


class BookFitDisplay(Display):
    """One underlying's value against spot: exact, learnt, and where it was priced.

    Any other factor is held at the middle of its training range.

    Parameters
    ----------
    pricer : GPRPortfolioPricer
        Fitted to a book.
    underlying : str
        The name of one of the book's underlyings.

    Examples
    --------
    >>> from skvar.derivatives import GPRPortfolioPricer, sample_book
    >>> book, market = sample_book()
    >>> pricer = GPRPortfolioPricer(book, market).fit(market.simulate(500, random_state=0))
    >>> BookFitDisplay(pricer, "S1").plot().ax_.get_xlabel()
    'Spot of S1'
    """

    def __init__(self, pricer: "GPRPortfolioPricer", underlying: str) -> None:
        self.pricer, self.underlying = pricer, underlying

    def _draw(self, ax: "Axes") -> None:
        name, pricer = self.underlying, self.pricer
        book, market, points = pricer.book, pricer.market, pricer.training_points_
        if book is None or market is None or name not in points:
            raise ValueError(f"The pricer has learnt no book with the underlying {name!r}.")
        trained = points[name]["spot"].to_numpy()
        spots = np.append(np.linspace(trained.min(), trained.max(), 200), trained)
        scenarios = _middle(points, len(spots)).assign(**{name: spots})
        exact = book.value_by_underlying(market, scenarios)[name].to_numpy()
        learnt = pricer.predict_by_underlying(scenarios)[name].to_numpy()
        handles = {
            "Exact": ax.plot(spots[:200], exact[:200], color=FAINT, lw=4)[0],
            "GPR": ax.plot(spots[:200], learnt[:200], color=BLUE)[0],
        }
        if len(points[name].drop(columns="spot").drop_duplicates()) == 1:
            handles["Training points"] = ax.plot(trained, exact[200:], "o", color=INK, ms=3)[0]
        handles["Today"] = ax.axvline(market.spot[name], color=MUTED, lw=0.8, ls=":")
        ax.yaxis.set_major_formatter(_MONEY)
        ax.set(xlabel=f"Spot of {label(name)}", ylabel="Value")
        legend(ax, handles)


def _middle(points: dict[str, pd.DataFrame], count: int) -> pd.DataFrame:
    """Scenarios in which every factor is in the middle of its training range."""
    columns: dict[str, float] = {}
    for name, trained in points.items():
        middle = (trained.min() + trained.max()) / 2
        columns |= {name: middle["spot"], "elapsed": middle["elapsed"]}
        columns |= {f"{name}:{factor}": middle[factor] for factor in ("volatility", "rate")}
    return pd.DataFrame(columns, index=range(count))


class ErrorDisplay(Display):
    """GPR's error against the exact P&L: the worst scenarios, and an even sample of the rest."""

    def __init__(self, result: "BookRisk") -> None:
        self.result = result

    def _draw(self, ax: "Axes") -> None:
        pnl = self.result.pnl.sort_values("full")
        step = len(pnl) // _MAX_DOTS + 1
        pnl = pd.concat([pnl.iloc[:100], pnl.iloc[100::step]])
        dots = ax.plot(pnl["full"], pnl["gpr"] - pnl["full"], ".", color=BLUE, ms=3, alpha=0.6)
        dots[0].set_rasterized(len(pnl) > 200)
        ax.axhline(0, color=MUTED, lw=0.8)
        ax.xaxis.set_major_formatter(_MONEY)
        ax.yaxis.set_major_formatter("{x:.2g}")
        ax.set(xlabel="P&L by full revaluation", ylabel="Error")
        legend(ax, {"GPR less full revaluation": dots[0]})


def book_displays(result: "BookRisk") -> dict[str, Display]:
    """The plots of a result by title. Fits are of the underlyings with the largest ES."""
    displays: dict[str, Display] = {"The distribution of P&L": PnLDisplay(result)}
    if "full" in result.pnl:
        displays["The error of GPR"] = ErrorDisplay(result)
    sizes = result.contributions["ES"].abs().groupby("underlying").sum()
    largest = sizes.reindex(result.greeks.index, fill_value=0).nlargest(_MAX_FITS)
    for name in result.greeks.index.intersection(largest.index, sort=False):
        displays[f"The fit on {name}"] = BookFitDisplay(result.pricer, name)
    return displays


def book_figure(result: "BookRisk") -> "Figure":
    """All of `book_displays` on one figure, which pyplot does not know."""
    from matplotlib.figure import Figure

    displays = book_displays(result)
    rows = (len(displays) + 1) // 2
    with styled():
        figure = Figure(figsize=(11, 3.2 * rows), layout="constrained")
        for place, display in enumerate(displays.values(), start=1):
            display.plot(figure.add_subplot(rows, 2, place))
    return figure
