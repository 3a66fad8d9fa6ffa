"""Pictures of an option book's P&L, of its value in spot and volatility, and of the fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skvar.core._levels import confidence
from skvar.derivatives._position import revalue
from skvar.derivatives._validation import MAX_VOLATILITY
from skvar.report._display import Display, label, legend
from skvar.report._style import BLUE, FAINT, INK, MUTED, RED, styled
from skvar.report._units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from skvar.derivatives import Book, BookRisk, GPRPortfolioPricer, Market

_MAX_DOTS = 2000
_MAX_FITS = 4
_CURVE, _SURFACE = 200, (61, 25)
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

    Volatility and rates are held at today's. A dot marks today's value. If the scenarios age the
    book, the curves are those at the horizon, and today's curve is drawn beside them.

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
        book, market, points = _learnt_book(pricer, name)
        trained = points["spot"].to_numpy()
        spots = np.append(np.linspace(trained.min(), trained.max(), _CURVE), trained)
        scenarios = _near_today(pricer, market, len(spots)).assign(**{name: spots})
        exact = _exact(book, market, name, scenarios)
        learnt = pricer.predict_by_underlying(scenarios)[name].to_numpy()
        curve, is_aged = spots[:_CURVE], scenarios["elapsed"].iloc[0] > 0
        handles = {
            "Exact" + ", aged" * int(is_aged): ax.plot(curve, exact[:_CURVE], color=FAINT, lw=4)[0],
            "GPR": ax.plot(curve, learnt[:_CURVE], color=BLUE)[0],
        }
        if len(points.drop(columns="spot").drop_duplicates()) == 1:
            handles["Training points"] = ax.plot(trained, exact[_CURVE:], "o", color=INK, ms=3)[0]
        if is_aged:
            now = _exact(book, market, name, {name: curve})
            ax.plot(curve, now, color=RED, lw=0.8, ls=":")
        today = market.spot[name], _exact(book, market, name)[0]
        style = ":" if is_aged else ""
        handles["Today"] = ax.plot(*today, "D", color=RED, ms=5, lw=0.8, ls=style)[0]
        ax.yaxis.set_major_formatter(_MONEY)
        ax.set(xlabel=f"Spot of {label(name)}", ylabel="Value")
        legend(ax, handles)


class BookSurfaceDisplay(Display):
    """The P&L of one underlying's positions over spot and volatility, as GPR learnt it.

    If volatility did not move in training, it spans half to twice today's, by exact prices.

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
    >>> scenarios = market.simulate(500, volatility_of_volatility=1, random_state=0)
    >>> pricer = GPRPortfolioPricer(book, market).fit(scenarios)
    >>> BookSurfaceDisplay(pricer, "S1").plot().ax_.get_ylabel()
    'Volatility'
    """

    def __init__(self, pricer: "GPRPortfolioPricer", underlying: str) -> None:
        self.pricer, self.underlying = pricer, underlying

    def _draw(self, ax: "Axes") -> None:
        from matplotlib.colors import CenteredNorm, LinearSegmentedColormap
        from matplotlib.ticker import PercentFormatter

        name, pricer = self.underlying, self.pricer
        book, market, points = _learnt_book(pricer, name)
        today, is_learnt = market.to_frame().loc[name], points["volatility"].nunique() > 1
        levels = points["volatility"] if is_learnt else today["volatility"] * np.array([0.5, 2])
        spots, volatilities = np.meshgrid(
            np.linspace(points["spot"].min(), points["spot"].max(), _SURFACE[0]),
            np.linspace(levels.min(), min(levels.max(), MAX_VOLATILITY), _SURFACE[1]),
        )
        moved = {name: spots.ravel(), f"{name}:volatility": volatilities.ravel()}
        scenarios = _near_today(pricer, market, spots.size).assign(**moved)
        if is_learnt:
            values = pricer.predict_by_underlying(scenarios)[name].to_numpy()
        else:
            values = _exact(book, market, name, scenarios)
        pnl = (values - _exact(book, market, name)).reshape(spots.shape)
        colors = LinearSegmentedColormap.from_list("pnl", [RED, "white", BLUE])
        filled = ax.contourf(spots, volatilities, pnl, 14, cmap=colors, norm=CenteredNorm())
        ax.figure.colorbar(filled, ax=ax, format=_MONEY, label="P&L").outline.set_visible(False)
        dot = ax.plot(today["spot"], today["volatility"], "D", color=INK, ms=5)[0]
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.set(xlabel=f"Spot of {label(name)}", ylabel="Volatility")
        ax.grid(False)
        legend(ax, {"Today": dot})


def _learnt_book(pricer: "GPRPortfolioPricer", name: str) -> tuple["Book", "Market", pd.DataFrame]:
    """A pricer's book and market, and the training points of one underlying."""
    book, market, points = pricer.book, pricer.market, pricer.training_points_
    if book is None or market is None or name not in points or name not in market.underlyings:
        raise ValueError(f"The pricer has learnt no book with the underlying {name!r}.")
    return book, market, points[name]


def _exact(book: "Book", market: "Market", name: str, scenarios: Any = None) -> np.ndarray:
    """The value on one underlying. The rest of a large book is not priced."""
    holdings = book._holdings(market)
    return revalue({name: holdings.positions[name]}, holdings.states(scenarios), -1)[name]


def _near_today(pricer: "GPRPortfolioPricer", market: "Market", count: int) -> pd.DataFrame:
    """Scenarios in which every factor is as near to today's as its training range allows."""
    columns: dict[str, float] = {}
    today = market.to_frame().assign(elapsed=0.0)
    for name, points in pricer.training_points_.items():
        if name in today.index:
            near = today.loc[name, points.columns].astype(float).clip(points.min(), points.max())
            columns |= {name: near["spot"], "elapsed": near["elapsed"]}
            columns |= {f"{name}:{factor}": near[factor] for factor in ("volatility", "rate")}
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
    points, market = result.pricer.training_points_, result.pricer.market
    quoted = result.greeks.index.intersection(market.underlyings if market else [], sort=False)
    largest = sizes.reindex(quoted, fill_value=0).nlargest(_MAX_FITS)
    for name in quoted.intersection(largest.index, sort=False):
        displays[f"The fit on {name}"] = BookFitDisplay(result.pricer, name)
        if points[name]["volatility"].nunique() > 1:
            displays[f"Spot and volatility of {name}"] = BookSurfaceDisplay(result.pricer, name)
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
