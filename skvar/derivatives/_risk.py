"""VaR and ES of a book by five methods, side by side."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from skvar.core._checks import check_tail
from skvar.core._exceptions import SmallSampleWarning
from skvar.core._guards import warn_if_too_few
from skvar.core._levels import confidence, min_sample_size
from skvar.core._typing import Floats
from skvar.derivatives._book import Book
from skvar.derivatives._delta_gamma import delta_gamma, delta_normal
from skvar.derivatives._market import Market
from skvar.derivatives._scenarios import horizon_years
from skvar.derivatives.gpr._pricer import GPRPortfolioPricer
from skvar.derivatives.gpr._surfaces import BookModel
from skvar.measures._rockafellar import rockafellar_uryasev, silverman
from skvar.measures._sample import sample_tail

_QUANTILES = (0.1, 0.05, 0.01, 0.001)
METHODS = {
    "full": "full revaluation",
    "gpr": "GPR",
    "gpr_ru": "GPR, Rockafellar-Uryasev",
    "delta_normal": "delta-normal",
    "delta_gamma": "delta-gamma",
}


@dataclass(frozen=True)
class BookRisk:
    """The result of `book_risk`. Losses are positive, in the units of the spots.

    The methods are "full", "gpr", "gpr_ru", "delta_normal" and "delta_gamma".

    Attributes
    ----------
    value : float
        The value of the book today.
    risk : DataFrame
        `VaR` and `ES`, by method and quantile.
    contributions : DataFrame
        The same by method, quantile and underlying. They sum to `risk`.
    greeks : DataFrame
        By underlying: today's `value`, `delta`, `gamma` and `vega` from exact prices, and
        `gpr_delta` and `gpr_gamma` from a process trained on today's book. These two are NaN
        where the pricer would take them from exact prices alone.
    pnl : DataFrame
        By scenario: `gpr`, and `full` if it was asked for.
    errors : Series
        `GPRPortfolioPricer.check` on the worst scenarios.
    seconds : Series
        The time each method took, training included.
    pricer : GPRPortfolioPricer
        Fitted to the scenarios.
    """

    value: float
    risk: pd.DataFrame
    contributions: pd.DataFrame
    greeks: pd.DataFrame
    pnl: pd.DataFrame
    errors: pd.Series
    seconds: pd.Series
    pricer: GPRPortfolioPricer


def book_risk(
    book: Book,
    market: Market,
    scenarios: Any,
    *,
    quantile: float | Sequence[float] = 0.01,
    horizon: float | None = None,
    n_points: int | Sequence[int] = 20,
    full: bool = True,
) -> BookRisk:
    """VaR and ES by full revaluation, GPR, GPR with Rockafellar-Uryasev, and two Taylor expansions.

    Parameters
    ----------
    book : Book
        The positions.
    market : Market
        Today's quotes.
    scenarios : DataFrame
        Equally likely scenarios, as from `Market.simulate` or `Market.historical`.
    quantile : float or sequence of float
        Tail probabilities. `choose_quantiles` gives the usual ones.
    horizon : float, optional
        Delta-normal and delta-gamma see moves in spot only. Given these trading days they take
        their covariance from the market; by default, from the scenarios.
    n_points : int or tuple of int
        As in `GPRPortfolioPricer`.
    full : bool
        Whether to revalue every scenario exactly as well.

    Returns
    -------
    BookRisk
        VaR and ES by method, with contributions, Greeks and the fitted pricer.

    References
    ----------
    Rockafellar, R. T. and Uryasev, S. (2000). Optimization of conditional value-at-risk. Journal
    of Risk, 2(3), 21-41.

    Britten-Jones, M. and Schaefer, S. M. (1999). Non-linear value-at-risk. European Finance
    Review, 2(2), 161-187.

    Examples
    --------
    >>> from skvar.derivatives import sample_book
    >>> book, market = sample_book()
    >>> result = book_risk(book, market, market.simulate(2000, random_state=0), quantile=0.05)
    >>> var = result.risk["VaR"].xs(0.05, level="quantile")
    >>> bool(abs(var["gpr"] / var["full"] - 1) < 1e-4)
    True
    """
    levels = list(dict.fromkeys(check_tail(level) for level in np.ravel(quantile).tolist()))
    scenarios, today = market._frame(scenarios), book.value_by_underlying(market)
    for level in levels:
        warn_if_too_few(len(scenarios), level, "scenarios")
    seconds: dict[str, float] = {}
    pnl, parts = {}, {}

    def split(method: str, contributions: Callable[[float], Floats]) -> None:
        parts.update({(method, level): contributions(level) for level in levels})

    if full:
        with _timed(seconds, "full"):
            pnl["full"] = (book.value_by_underlying(market, scenarios) - today).to_numpy()
            split("full", partial(_sample_contributions, pnl["full"]))
    with _timed(seconds, "gpr"):
        pricer = GPRPortfolioPricer(book, market, n_points).fit(scenarios)
        pnl["gpr"] = (pricer.predict_by_underlying(scenarios) - today).to_numpy()
    with _timed(seconds, "gpr_ru", after="gpr"):
        smoothed = {
            ("gpr_ru", level): _smoothed_contributions(pnl["gpr"], level) for level in levels
        }
    with _timed(seconds, "gpr", after="gpr"):
        split("gpr", partial(_sample_contributions, pnl["gpr"]))
    parts |= smoothed
    with _timed(seconds, "delta_normal"):
        greeks, spot = book.greeks(market), market.spot[book.underlyings]
        covariance = _covariance(market, book.underlyings, scenarios, horizon)
        delta, gamma = (greeks["delta"] * spot).to_numpy(), (greeks["gamma"] * spot**2).to_numpy()
        split("delta_normal", partial(delta_normal, delta, covariance))
    with _timed(seconds, "delta_gamma", after="delta_normal"):
        aged = {"elapsed": [np.mean(scenarios.get("elapsed", 0.0))]}
        decay = (book.value_by_underlying(market, aged) - today).to_numpy()[0]
        split("delta_gamma", partial(delta_gamma, delta, gamma, decay, covariance))

    contributions = _stacked(parts, book.underlyings)
    learnt = _gpr_greeks(book, market, scenarios, n_points)
    return BookRisk(
        value=float(today.sum()),
        risk=contributions.groupby(["method", "quantile"], sort=False).sum(),
        contributions=contributions,
        greeks=pd.concat([today, greeks, learnt], axis=1).rename_axis("underlying"),
        pnl=pd.DataFrame({name: part.sum(axis=1) for name, part in pnl.items()}, scenarios.index),
        errors=pricer.check(scenarios),
        seconds=pd.Series(seconds, name="seconds"),
        pricer=pricer,
    )


def choose_quantiles(n_scenarios: int, quantiles: Sequence[float] | None = None) -> list[float]:
    """The levels to report: those at which at least one scenario is expected in the tail.

    Parameters
    ----------
    n_scenarios : int
        The number of scenarios.
    quantiles : sequence of float, optional
        Tail probabilities. Too few scenarios for one of them is an error. The default is 0.1,
        0.05, 0.01 and 0.001, of which those that need more scenarios are left out with a warning.

    Returns
    -------
    list of float
        For the `quantile` of `book_risk`.

    Examples
    --------
    >>> choose_quantiles(1000)
    [0.1, 0.05, 0.01, 0.001]
    """
    wanted = _QUANTILES if quantiles is None else [check_tail(level) for level in quantiles]
    kept = [level for level in wanted if n_scenarios >= min_sample_size(level)]
    if len(kept) < len(wanted):
        level = max(set(wanted) - set(kept))
        problem = (
            f"{n_scenarios:,} scenarios are too few for {confidence(level)} confidence, "
            f"which takes at least {min_sample_size(level):,}."
        )
        if quantiles is not None or not kept:
            raise ValueError(problem)
        warnings.warn(f"{problem} It is left out.", SmallSampleWarning, stacklevel=2)
    return kept


@contextmanager
def _timed(seconds: dict[str, float], method: str, after: str = "") -> Iterator[None]:
    """Time a method, and add the time of the method `after`, whose results it uses."""
    start = time.perf_counter()
    yield
    seconds[method] = seconds.get(after, 0.0) + time.perf_counter() - start


def _sample_contributions(pnl: Floats, quantile: float) -> Floats:
    """ES is split exactly, as each underlying's mean loss over the tail."""
    total = pnl.sum(axis=1)
    bound, mean = sample_tail(total, quantile)
    below, at = total < bound, total == bound
    tail = below + at * (len(total) * quantile - below.sum()) / at.sum()
    return _contributions(pnl, total, -bound, -mean, tail)


def _smoothed_contributions(pnl: Floats, quantile: float) -> Floats:
    total = pnl.sum(axis=1)
    if np.ptp(total) == 0:
        return _sample_contributions(pnl, quantile)
    var, es = rockafellar_uryasev(total, quantile, kernel=True)
    return _contributions(pnl, total, var, es, ndtr((-var - total) / silverman(total)))


def _contributions(pnl: Floats, total: Floats, var: float, es: float, tail: Floats) -> Floats:
    """Each underlying's mean loss around the VaR and over the `tail` weights.

    One scenario alone would be too noisy for the VaR, so its neighbours are averaged. The gap
    between these means and the book's figure is shared by each underlying's beta to the book.
    """
    if np.ptp(total) == 0:
        return -np.outer(pnl.mean(axis=0), np.ones(2))
    distance = ((total + var) / silverman(total)) ** 2
    weights = np.column_stack([np.exp((distance.min() - distance) / 2), tail])
    losses = -pnl.T @ (weights / weights.sum(axis=0))
    covariances = (total - total.mean()) @ (pnl - pnl.mean(axis=0))
    return losses + np.outer(covariances / covariances.sum(), [var, es] - losses.sum(axis=0))


def _covariance(
    market: Market, names: list[str], scenarios: pd.DataFrame, horizon: float | None
) -> Floats:
    """The covariance of the spots' simple returns."""
    if horizon is None:
        spot = market.spot[names]
        spots = scenarios.rename(columns=str).reindex(columns=names).astype(float).fillna(spot)
        return (spots / spot).cov(ddof=0).to_numpy()
    rows = [market.underlyings.index(name) for name in names]
    widths = market.to_frame()["volatility"].to_numpy() * np.sqrt(horizon_years(horizon))
    return (market._correlations() * np.outer(widths, widths))[np.ix_(rows, rows)]


def _gpr_greeks(
    book: Book, market: Market, scenarios: pd.DataFrame, n_points: int | Sequence[int]
) -> pd.DataFrame:
    """Today's delta and gamma from a process in spot alone: aged scenarios do not hold today."""
    moved = scenarios.rename(columns=str).filter(book.underlyings)
    spots = market.spot.to_frame().T if moved.empty else moved
    model = BookModel(book, market, spots, int(np.ravel(n_points)[0]), None)
    today = market._states()
    greeks = pd.DataFrame(np.nan, book.underlyings, ["gpr_delta", "gpr_gamma"])
    for name, surface in model.surfaces.items():
        if surface.learns_greeks(today[name]):
            greeks.loc[name] = surface.greeks(today[name])[:2]
    return greeks


def _stacked(parts: dict[tuple[str, float], Floats], names: list[str]) -> pd.DataFrame:
    levels = ["method", "quantile", "underlying"]
    index = pd.MultiIndex.from_tuples([(*key, n) for key in parts for n in names], names=levels)
    values = np.vstack([np.empty((0, 2)), *parts.values()])
    return pd.DataFrame(values + 0.0, index, ["VaR", "ES"])
