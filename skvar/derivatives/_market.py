"""Today's market, and scenarios around it."""

import datetime
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import check_choice, check_count, check_number
from skvar.core._exceptions import DataWarning
from skvar.core._typing import Floats
from skvar.data._returns import to_returns
from skvar.derivatives._black_scholes import State
from skvar.derivatives._scenarios import check_size, horizon_years, parse_factor, scenario_frame
from skvar.derivatives._validation import MAX_VOLATILITY, Cells, check_correlation

_FIELDS = ("spot", "volatility", "rate", "dividend_yield")
# A value above these is probably a percentage written without its % sign.
_SUSPICIOUS = {"volatility": 2.5, "rate": 0.25, "dividend_yield": 0.25}


class Market:
    """The spot, volatility, rate and dividend yield of each underlying, and their correlation.

    Parameters
    ----------
    quotes : DataFrame, or anything that makes one
        Columns `underlying` (or the index), `spot`, `volatility`, `rate` and optionally
        `dividend_yield`: yearly fractions, continuously compounded.
    correlation : DataFrame or array, optional
        Of the spots' log returns. Without it they are simulated as independent, with a warning.
    as_of : date or ISO text, optional
        The day from which maturities given as dates are counted.
    labels : sequence of str, optional
        What to call each row in a message.

    Examples
    --------
    >>> market = Market([dict(underlying="A", spot=100, volatility=0.2, rate=0.05)])
    >>> list(market.simulate(1000, horizon=10, volatility_of_volatility=0.8, age=True))
    ['A', 'A:volatility', 'elapsed']
    """

    def __init__(
        self,
        quotes: Any,
        correlation: Any = None,
        *,
        as_of: Any = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        frame = pd.DataFrame(quotes)
        if "underlying" not in frame and not isinstance(frame.index, pd.RangeIndex):
            frame = frame.assign(underlying=frame.index)
        cells = Cells(frame, "the market", labels)
        cells.expect(("underlying", "spot", "volatility", "rate"), ("dividend_yield",))
        names = cells.text("underlying")
        cells.refuse(names == "", "the underlying is missing")
        cells.refuse(pd.Index(names).duplicated(), "the underlying {} is listed twice", names)
        cells.refuse(np.isin(names, ["rate", "elapsed"]), "{} cannot name an underlying", names)
        self._names: list[str] = names.tolist()
        cells = Cells(frame, "the market", [f"{cells.where(i)} ({n})" for i, n in enumerate(names)])
        self._quotes = {field: _quote(cells, field) for field in _FIELDS}
        self._correlation: Floats | None = None
        if correlation is not None:
            self._correlation = check_correlation(correlation, self._names)
        self._as_of = None if as_of is None else _iso_day(as_of)

    def __repr__(self) -> str:
        return f"<Market of {len(self._names)} underlyings>"

    @property
    def underlyings(self) -> list[str]:
        """The names of the underlyings."""
        return list(self._names)

    @property
    def as_of(self) -> datetime.date | None:
        """The market's date, if it has one."""
        return None if self._as_of is None else datetime.date.fromisoformat(self._as_of)

    @property
    def spot(self) -> pd.Series:
        """Today's spot of each underlying."""
        return pd.Series(self._quotes["spot"], self._names, name="spot", copy=True)

    @property
    def correlation(self) -> pd.DataFrame | None:
        """A copy of the correlation matrix, if one was given."""
        if self._correlation is None:
            return None
        return pd.DataFrame(self._correlation, self._names, self._names, copy=True)

    def to_frame(self) -> pd.DataFrame:
        """A copy of the quotes, in the form that `Market` takes.

        Returns
        -------
        DataFrame
            A row for each underlying.
        """
        return pd.DataFrame(self._quotes, pd.Index(self._names, name="underlying"), copy=True)

    def simulate(
        self,
        n: int,
        *,
        horizon: float = 1,
        random_state: Any = None,
        distribution: str = "normal",
        dof: float = 5,
        volatility_of_volatility: float = 0.0,
        spot_volatility_correlation: float = -0.5,
        rate_volatility: float = 0.0,
        age: bool = False,
    ) -> pd.DataFrame:
        """Draw correlated scenarios: spot * exp(s z - s² / 2), with s the horizon's volatility.

        Parameters
        ----------
        n : int
            The number of scenarios: at most 5,000,000, and 100,000,000 cells in all.
        horizon : float
            In trading days, of which a year has 252.
        random_state : int or Generator, optional
            With one seed the spots are the same, whichever other factors move.
        distribution : {"normal", "t"}
            The distribution of z, which has unit variance. The t is multivariate.
        dof : float
            The degrees of freedom of the t, above 2.
        volatility_of_volatility : float
            The yearly volatility of each log volatility. Above 0 it adds `NAME:volatility`.
        spot_volatility_correlation : float
            Between the shocks to an underlying's spot and to its volatility.
        rate_volatility : float
            The yearly standard deviation of an independent shift to all rates. Above 0 it adds
            `rate`, or `NAME:rate` if the underlyings' rates differ.
        age : bool
            Add `elapsed`, the horizon in years, so that the options lose that much life.

        Returns
        -------
        DataFrame
            A row for each scenario, and a column of levels for each factor that moves.
        """
        years = horizon_years(horizon)
        check_choice(distribution, "distribution", ("normal", "t"))
        check_number(volatility_of_volatility, "volatility_of_volatility", 0, MAX_VOLATILITY)
        link = check_number(spot_volatility_correlation, "spot_volatility_correlation", -1, 1)
        check_number(rate_volatility, "rate_volatility", 0, 0.2)
        factors = 1 + (volatility_of_volatility > 0) + (rate_volatility > 0)
        shape = check_size(n, factors * len(self._names)), len(self._names)
        random, root = np.random.default_rng(random_state), _square_root(self._correlations())
        shocks, stretch = random.standard_normal(shape) @ root, np.ones((1, 1))
        if distribution == "t":
            stretch = np.sqrt((check_number(dof, "dof", 2.01) - 2) / random.chisquare(dof, (n, 1)))

        spots = _lognormal(
            self._quotes["spot"], self._quotes["volatility"], years, stretch * shocks
        )
        columns = dict(zip(self._names, spots.T, strict=True))
        if volatility_of_volatility:
            shocks = link * shocks + np.sqrt(1 - link**2) * random.standard_normal(shape) @ root
            levels = _lognormal(
                self._quotes["volatility"], volatility_of_volatility, years, stretch * shocks
            ).clip(max=MAX_VOLATILITY)
            columns |= {f"{name}:volatility": levels[:, i] for i, name in enumerate(self._names)}
        if rate_volatility:
            shifts = rate_volatility * np.sqrt(years) * stretch[:, 0] * random.standard_normal(n)
            columns |= self._shifted_rates(shifts)
        return pd.DataFrame(columns | ({"elapsed": years} if age else {}))

    def historical(self, prices: Any, *, horizon: int = 1, age: bool = False) -> pd.DataFrame:
        """Apply every past move over `horizon` days to today's market. The periods overlap.

        Parameters
        ----------
        prices : DataFrame
            A column for each underlying, oldest first, as from `read_prices`. A `NAME:volatility`
            column moves that volatility in proportion, and `rate` moves all rates by its
            differences. Other columns are ignored. With one underlying, a single column of any
            name is its price.
        horizon : int
            In rows of `prices`.
        age : bool
            Add `elapsed`, the horizon in years.

        Returns
        -------
        DataFrame
            A scenario for each date on which a period ends.
        """
        years = horizon_years(check_count(horizon, "horizon"))
        frame = pd.DataFrame(prices).rename(columns=str)
        if len(self._names) == frame.shape[1] == 1:
            frame.columns = self._names
        if missing := [name for name in self._names if name not in frame]:
            raise ValueError(
                f"The prices have no column for {', '.join(missing)}; they have {list(frame)[:20]}."
            )
        moved = self._names + [c for n in self._names if (c := f"{n}:volatility") in frame]
        levels = frame[moved + (["rate"] if "rate" in frame else [])]
        if "rate" in frame:
            # As a growth factor, the rate's log return is its difference.
            rates = Cells(frame[["rate"]].dropna(), "the prices").bounded("rate", "rate")
            levels.loc[frame["rate"].notna(), "rate"] = np.exp(rates)
        moves = to_returns(levels, "log").rolling(horizon).sum().iloc[horizon - 1 :]
        if moves.empty:
            raise ValueError(f"{len(frame)} rows of prices hold no move over {horizon} days.")
        moves[moved] = np.expm1(moves[moved])
        for column in moved[len(self._names) :]:
            moves[column] *= self._level(*parse_factor(column, self._names))
        return self.shocked(moves.assign(elapsed=years) if age else moves)

    def shocked(self, shocks: Any) -> pd.DataFrame:
        """Turn a table of moves into scenarios, which hold levels.

        Parameters
        ----------
        shocks : DataFrame, or anything that makes one
            A spot moves by a fraction of itself: -0.2 is a fall of 20%. Moves in `NAME:volatility`,
            `NAME:rate` and `rate` are added to today's level. `elapsed` is in years. An empty cell
            is no move.

        Returns
        -------
        DataFrame
            A scenario for each row of `shocks`.
        """
        return self._shocked(Cells(shocks, "the shocks"))

    def _shocked(self, cells: Cells) -> pd.DataFrame:
        columns: dict[str, Floats] = {}
        for column in cells.frame:
            name, factor = parse_factor(column, self._names)
            moves = cells.numbers(column, 0.0)
            if factor == "spot":
                rule = "is not between -1 and 5; write a fall of 20% as -0.2"
                cells.refuse((moves <= -1) | (moves >= 5), f"the move {{}} in {name} {rule}", moves)
                columns[column] = self._level(name, factor) * (1 + moves)
            elif name is None and factor == "rate":
                columns = self._shifted_rates(moves) | columns
            else:
                columns[column] = self._level(name, factor) + moves
        scenarios = pd.DataFrame(columns, index=cells.frame.index)
        self._states(scenarios)
        return scenarios

    def _level(self, name: str | None, factor: str) -> float:
        """Today's level of a factor; NaN for `rate` if the underlyings' rates differ."""
        if factor == "elapsed":
            return 0.0
        levels = self._quotes[factor]
        if name is None:
            return np.nan if np.ptp(levels) else float(levels[0])
        return float(levels[self._names.index(name)])

    def _shifted_rates(self, shifts: Floats) -> dict[str, Floats]:
        rates = self._quotes["rate"]
        if np.ptp(rates) == 0:
            return {"rate": rates[0] + shifts}
        return {f"{name}:rate": rates[i] + shifts for i, name in enumerate(self._names)}

    def _correlations(self) -> Floats:
        if self._correlation is not None:
            return self._correlation
        if len(self._names) > 1:
            warnings.warn(
                "The market has no correlation matrix, so its underlyings move independently.",
                DataWarning,
                stacklevel=3,
            )
        return np.eye(len(self._names))

    def _frame(self, scenarios: Any) -> pd.DataFrame:
        """Scenarios as a frame. An array holds the spots, in the market's order."""
        return scenario_frame(scenarios, self._names)

    def _states(self, scenarios: Any = None) -> dict[str, State]:
        """Checked scenarios by underlying, or today. What has no column stays as it is today."""
        moved: dict[tuple[str | None, str], Any] = {}
        count = 1
        if scenarios is not None:
            cells = Cells(self._frame(scenarios), "the scenarios")
            count = check_size(len(cells.frame), max(cells.frame.shape[1], 1))
            for column in cells.frame:
                name, factor = parse_factor(column, self._names)
                values = cells.bounded(column, factor)
                # A constant column becomes one number, so that all scenarios share one tree.
                moved[name, factor] = values if np.ptp(values) else float(values[0])
        states = {}
        for i, name in enumerate(self._names):
            today = {field: float(self._quotes[field][i]) for field in _FIELDS} | {"elapsed": 0.0}
            fields = {f: moved.get((name, f), moved.get((None, f), today[f])) for f in today}
            states[name] = State(**fields | {"spot": np.broadcast_to(fields["spot"], count)})
        return states


def _quote(cells: Cells, field: str) -> Floats:
    values = cells.bounded(field, field, 0.0 if field == "dividend_yield" else np.nan).copy()
    odd = np.abs(values) >= _SUSPICIOUS.get(field, np.inf)
    cells.warn(odd, f"{field} is read as {{}}%", 100 * values)
    return values


def _iso_day(day: Any) -> str:
    try:
        if isinstance(day, datetime.date | np.datetime64):
            day = pd.Timestamp(day).date()
        return datetime.date.fromisoformat(str(day)).isoformat()
    except ValueError:
        raise ValueError(f"as_of must be a date such as 2025-12-31; got {day!r}.") from None


def _lognormal(start: Floats, volatility: Any, years: float, shocks: Floats) -> Floats:
    width = volatility * np.sqrt(years)
    return start * np.exp(width * shocks - width**2 / 2)


def _square_root(correlation: Floats) -> Floats:
    """The symmetric root. Unlike Cholesky's, it exists for perfectly correlated underlyings."""
    variances, mixes = np.linalg.eigh(correlation)
    return mixes * np.sqrt(variances.clip(0)) @ mixes.T
