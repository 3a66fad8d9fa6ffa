"""A book of stock and options, and its value by full revaluation."""

import datetime
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._exceptions import DataWarning
from skvar.core._typing import Floats
from skvar.derivatives._market import Market
from skvar.derivatives._position import GREEKS, Position, exact_greeks, total_value
from skvar.derivatives._validation import Cells

_DAYS_A_YEAR = 365
MAX_MATURITY = 100
# A maturity above this many years was probably written in days or months.
_SUSPICIOUS_MATURITY = 15
_OPTIONAL = ("exercise", "strike", "maturity", "multiplier", "barrier_type", "barrier")
_TYPES = {"call": "c", "put": "p", "stock": "share shares equity"}
_EXERCISES = {"european": "e eu euro", "american": "a am amer"}
_BARRIERS = {
    "up-in": "ui upandin",
    "up-out": "uo upandout",
    "down-in": "di downandin",
    "down-out": "do downandout",
}
_BLANK = ("", "none", "na", "nan", "null")
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d")


class Book:
    """Long and short positions in stock and in European, barrier and American options.

    Parameters
    ----------
    positions : DataFrame, or anything that makes one
        Columns `underlying`, `type` (call, put or stock) and `quantity`; for options, `strike`
        and `maturity` (years or a date). Optionally `exercise` (european or american),
        `barrier_type` (up-in, up-out, down-in or down-out) with `barrier`, and `multiplier`.
    labels : sequence of str, optional
        What to call each row in a message.

    References
    ----------
    Black, F. and Scholes, M. (1973). The pricing of options and corporate liabilities. Journal of
    Political Economy, 81(3), 637-654.

    Reiner, E. and Rubinstein, M. (1991). Breaking down the barriers. Risk, 4(8), 28-35.

    Boyle, P. (1986). Option valuation using a three-jump process. International Options Journal,
    3, 7-12.

    Examples
    --------
    >>> book = Book([dict(underlying="A", type="call", strike=100, maturity=1, quantity=-2)])
    >>> market = Market([dict(underlying="A", spot=100, volatility=0.2, rate=0.05)])
    >>> round(book.value(market), 4)
    -20.9012
    """

    def __init__(self, positions: Any, *, labels: Sequence[str] | None = None) -> None:
        cells = Cells(positions, "the book", labels)
        cells.expect(("underlying", "type", "quantity"), _OPTIONAL)
        self._labels = np.array([cells.where(row) for row in range(len(cells.frame))])
        self._underlying = cells.text("underlying")
        cells.refuse(self._underlying == "", "the underlying is missing")
        self._type = _choice(cells, "type", _TYPES)
        cells.refuse(self._type == "", "the type is missing")
        self._quantity = cells.numbers("quantity")
        cells.refuse(np.isnan(self._quantity), "the quantity is missing")
        self._multiplier = cells.numbers("multiplier", 1.0)
        cells.refuse(self._multiplier <= 0, "the multiplier {} is not positive", self._multiplier)
        self._read_options(cells, self._type != "stock")
        self._read_barriers(cells, self._type != "stock")

    def _read_options(self, cells: Cells, option: Any) -> None:
        exercise = _choice(cells, "exercise", _EXERCISES)
        written = cells.text("exercise")
        unknown = option & (exercise == "") & ~np.isin(written, ["", "-"])
        cells.refuse(unknown, "unknown exercise {}; use european, american", written)
        self._exercise = np.where(option & (exercise == ""), "european", exercise)
        self._strike = cells.numbers("strike")
        cells.refuse(option & np.isnan(self._strike), "the strike is missing")
        cells.refuse(option & (self._strike <= 0), "the strike {} is not positive", self._strike)
        self._years, self._expiry = years, expiry = _maturities(cells)
        cells.refuse(option & np.isnan(years) & np.isnat(expiry), "the maturity is missing")
        cells.refuse(option & (years <= 0), "the option has expired: its maturity is {}", years)
        cells.refuse(
            option & (years > MAX_MATURITY), "the maturity {} is neither years nor a date", years
        )
        cells.warn(
            option & (years > _SUSPICIOUS_MATURITY), "the maturity is read as {} years", years
        )

    def _read_barriers(self, cells: Cells, option: Any) -> None:
        self._barrier_type = _choice(cells, "barrier_type", _BARRIERS)
        self._barrier = level = cells.numbers("barrier")
        typed = self._barrier_type != ""
        cells.refuse(typed & np.isnan(level), "the barrier level is missing")
        cells.refuse(typed & (level <= 0), "the barrier {} is not positive", level)
        cells.refuse(~typed & (np.abs(level) > 0), "the barrier {} has no barrier_type", level)
        cells.refuse(typed & ~option, "stock cannot have a barrier")
        cells.refuse(
            typed & (self._exercise == "american"), "an American option cannot have a barrier"
        )

    def __len__(self) -> int:
        return len(self._underlying)

    def __repr__(self) -> str:
        return f"<Book of {len(self)} positions on {len(self.underlyings)} underlyings>"

    @property
    def underlyings(self) -> list[str]:
        """The names of the underlyings, in order of first appearance."""
        return list(dict.fromkeys(self._underlying.tolist()))

    def to_frame(self) -> pd.DataFrame:
        """A copy of the positions, in the form that `Book` takes.

        Returns
        -------
        DataFrame
            A row for each position.
        """
        maturity = pd.Series(self._years)
        if not np.isnat(self._expiry).all():
            maturity = pd.Series(self._expiry).astype(object).where(maturity.isna(), maturity)
        columns = ("underlying", "type", "exercise", "strike", "quantity", "multiplier")
        frame = pd.DataFrame({name: getattr(self, f"_{name}") for name in columns})
        frame.insert(4, "maturity", maturity)
        return frame.assign(barrier_type=self._barrier_type, barrier=self._barrier)

    def prices(self, market: Market) -> pd.Series:
        """Today's price of one unit of each position, before quantity and multiplier.

        Parameters
        ----------
        market : Market
            Today's quotes.

        Returns
        -------
        Series
            A price for each row of the book.
        """
        prices, states = np.empty(len(self)), market._states()
        for name, positions in self._positions(market).items():
            for position in positions:
                prices[position.row] = position.price(states[name])[0]
        return pd.Series(prices, name="price")

    def value(self, market: Market, scenarios: Any = None) -> Any:
        """The value of the book by full revaluation.

        A barrier counts as touched if today's spot or the scenario's is at or beyond it. An option
        that expires within `elapsed` is worth its payoff at the scenario's spot.

        Parameters
        ----------
        market : Market
            Today's quotes.
        scenarios : DataFrame, optional
            A row for each scenario, as from `Market.simulate`. By default, today.

        Returns
        -------
        float or Series
            Today's value, or a value for each scenario.
        """
        value = self.value_by_underlying(market, scenarios)
        return float(value.sum()) if scenarios is None else value.sum(axis=1).rename("value")

    def value_by_underlying(self, market: Market, scenarios: Any = None) -> Any:
        """The value of the positions on each underlying, by full revaluation.

        Parameters
        ----------
        market : Market
            Today's quotes.
        scenarios : DataFrame, optional
            A row for each scenario, as from `Market.simulate`. By default, today.

        Returns
        -------
        Series or DataFrame
            Today's values, or a row for each scenario and a column for each underlying.
        """
        positions = self._positions(market)
        scenarios = None if scenarios is None else market._frame(scenarios)
        states = market._states(scenarios)
        values = {name: total_value(held, states[name]) for name, held in positions.items()}
        if scenarios is None:
            return pd.DataFrame(values).iloc[0].rename("value")
        return pd.DataFrame(values, scenarios.index)

    def greeks(self, market: Market) -> pd.DataFrame:
        """Today's Greeks, by finite differences of exact prices.

        Parameters
        ----------
        market : Market
            Today's quotes.

        Returns
        -------
        DataFrame
            `delta`, `gamma` and `vega` by underlying: per unit of spot, and per 1.00 of volatility.
        """
        positions, states = self._positions(market), market._states()
        rows = [exact_greeks(held, states[name]) for name, held in positions.items()]
        return pd.DataFrame(rows, pd.Index(list(positions), name="underlying"), list(GREEKS))

    def _positions(self, market: Market) -> dict[str, list[Position]]:
        """The positions on each underlying, with today's barriers and date applied."""
        if not isinstance(market, Market):
            raise ValueError(f"market must come from read_market or Market; got {market!r}.")
        spots, years = market.spot.to_dict(), self._years_left(market.as_of)
        grouped: dict[str, list[Position]] = {name: [] for name in self.underlyings}
        for row, name in enumerate(self._underlying.tolist()):
            if name not in spots:
                raise ValueError(
                    f"{self._labels[row]}: the market has no underlying {name!r}; "
                    f"it has {', '.join(list(spots)[:20])}."
                )
            grouped[name].append(self._position(row, spots[name], float(years[row])))
        return grouped

    def _position(self, row: int, spot: float, years: float) -> Position:
        style = "stock" if self._type[row] == "stock" else str(self._exercise[row])
        barrier, side = float(self._barrier[row]), 0.0
        if self._barrier_type[row]:
            direction, style = str(self._barrier_type[row]).split("-")
            side = 1.0 if direction == "down" else -1.0
            if side * (spot - barrier) <= 0:
                style, side = ("european" if style == "in" else "dead"), 0.0
        quantity = float(self._quantity[row] * self._multiplier[row])
        sign = 1.0 if self._type[row] == "call" else -1.0
        return Position(row, style, quantity, sign, float(self._strike[row]), years, barrier, side)

    def _years_left(self, as_of: datetime.date | None) -> Floats:
        dated = ~np.isnat(self._expiry) & (self._type != "stock")
        if dated.any() and as_of is None:
            as_of = datetime.date.today()
            warnings.warn(
                f"The market has no date, so maturities are counted from today, {as_of}. "
                "Give as_of (--as-of), or a date column in the market file.",
                DataWarning,
                stacklevel=4,
            )
        days = (self._expiry - np.datetime64(as_of, "D")) / np.timedelta64(1, "D")
        if (expired := dated & (days <= 0)).any():
            row = expired.argmax()
            raise ValueError(
                f"{self._labels[row]}: the option has expired: its maturity {self._expiry[row]} "
                f"is not after the market's date, {as_of}."
            )
        return np.where(dated, days / _DAYS_A_YEAR, self._years)


def _choice(cells: Cells, column: str, choices: Mapping[str, str]) -> np.ndarray:
    """A column of names in their standard spelling, or "" where blank."""
    known = dict.fromkeys(_BLANK, "")
    for name, aliases in choices.items():
        known |= dict.fromkeys([name.replace("-", ""), *aliases.split()], name)
    written = cells.text(column)
    chosen = np.array([known.get(re.sub(r"[\W_]", "", cell.lower()), "?") for cell in written])
    cells.refuse(chosen == "?", f"unknown {column} {{}}; use {', '.join(choices)}", written)
    return chosen


def _maturities(cells: Cells) -> tuple[Floats, np.ndarray]:
    """Each maturity as years (else NaN), and as a date (else NaT)."""
    years, dates = [], []
    for row, cell in enumerate(cells.frame.get("maturity", [None] * len(cells.frame))):
        dated = isinstance(cell, datetime.date | np.datetime64) or _ISO_DATE.match(str(cell))
        try:
            years.append(np.nan if dated or pd.isna(cell) or cell == "" else float(cell))
            dates.append(pd.Timestamp(cell).date() if dated and not pd.isna(cell) else None)
        except (TypeError, ValueError):
            raise ValueError(
                f"{cells.where(row)}: the maturity {cell!r} is neither years nor a date."
            ) from None
    return np.array(years), np.array(dates, dtype="M8[D]")
