"""Past moves of a market's factors: from a table of prices to moves over a horizon."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skvar.core._checks import check_choice, check_count, row_label
from skvar.core._exceptions import DataWarning
from skvar.core._reach import predict_risk
from skvar.core._typing import Floats
from skvar.data._returns import make_xy, to_returns
from skvar.derivatives._validation import Cells

FILTERS = ("ewma", "garch", "gjr")
_FACTORS = {
    "volatility": ("volatility", "vol", "iv", "impliedvol", "impliedvolatility", "vix"),
    "rate": ("rate",),
    "low": ("low",),
    "high": ("high",),
    "spot": ("spot", "close", "price"),
}
_FACTOR_OF = {word: factor for factor, words in _FACTORS.items() for word in words}
# Columns of this name move every underlying that has none of its own.
_SHARED = {"vix": "volatility", "volatility": "volatility", "rate": "rate"}
# A market may close for this many trading days, as China's does at New Year.
_LONGEST_BREAK = 7
# A filter's first forecasts rest on too few moves, so these rows get the next one's.
_WARM_UP = 20
# Volatility is kept above this share of its mean, or a move after a pause would be enormous.
_FLOOR = 0.05


def factor_of(column: str, names: Sequence[str]) -> str | None:
    """A history column under its standard name, or None if it names no factor of the market."""
    if column in names:
        return column
    spelling = {name.casefold(): name for name in names}
    name, _, word = (part.strip().casefold() for part in column.rpartition(":"))
    if not name:
        return spelling.get(word) or _SHARED.get(word.lstrip("^"))
    factor = _FACTOR_OF.get(re.sub(r"[\W_]", "", word))
    if name not in spelling or factor is None:
        return None
    return spelling[name] if factor == "spot" else f"{spelling[name]}:{factor}"


def factor_columns(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The columns under their standard names. None is dropped without a word."""
    factors = [factor_of(column, names) for column in frame]
    others = [column for column, factor in zip(frame, factors, strict=True) if factor is None]
    is_only = len(names) == len(others) == 1 and names[0] not in factors
    if is_only and not _names_a_factor(others[0], names):
        factors[factors.index(None)] = names[0]
        others = []
    if missing := [name for name in names if name not in factors]:
        raise ValueError(
            f"The prices have no column for {', '.join(missing)}; they have {list(frame)[:20]}."
        )
    for column in others:
        if is_meant_as_factor(column, names):
            raise ValueError(
                f"The prices have an unknown column {column!r}. Use NAME, NAME:volatility, "
                f"NAME:low, NAME:high, NAME:rate, VIX or rate, where NAME is one of "
                f"{', '.join(names[:20])}."
            )
    if others:
        warnings.warn(
            f"The prices' columns {others[:20]} are not used: the market has no such underlying.",
            DataWarning,
            stacklevel=4,
        )
    used = frame.set_axis(factors, axis=1).loc[:, [factor is not None for factor in factors]]
    if used.columns.has_duplicates:
        twice = used.columns[used.columns.duplicated()][0]
        raise ValueError(f"The prices have two columns for {twice!r}.")
    if "volatility" in used:
        shared = {f"{name}:volatility": used["volatility"] for name in names}
        used = pd.DataFrame(shared | used.drop(columns="volatility").to_dict("series"))
    return used[[*names, *used.columns.drop(list(names))]]


def _names_a_factor(column: str, names: Sequence[str]) -> bool:
    """Whether a column reads NAME:factor, for any name. NYSE:IBM does not."""
    name, _, word = column.rpartition(":")
    factor = _FACTOR_OF.get(re.sub(r"[\W_]", "", word.casefold()), "spot")
    return bool(name) and (factor != "spot" or is_meant_as_factor(column, names))


def is_meant_as_factor(column: str, names: Sequence[str]) -> bool:
    """Whether a column is a misspelt factor, and not the price of some other asset."""
    words = re.findall(r"[^\W_]+", column.casefold())
    prefixes = tuple(f"{name.casefold()}:" for name in names)
    if ":" in column:
        return column.casefold().startswith(prefixes)
    return any(
        word.removesuffix("s") in ("vol", "volatility", "iv", "vix", "rate") for word in words
    )


class History:
    """Each row's move in each factor: the log return, or for a rate the difference.

    The move of a low or a high is from the close before. `rows` of them make one horizon.
    """

    def __init__(self, prices: Any, names: Sequence[str], horizon: int) -> None:
        frame = factor_columns(pd.DataFrame(prices).rename(columns=str), names)
        self.extremes = {
            column: column.rpartition(":")[0]
            for column in frame.columns[len(names) :]
            if column.endswith((":low", ":high"))
        }
        self.rates = [c for c in frame.columns[len(names) :] if c.rpartition(":")[2] == "rate"]
        levels = frame.drop(columns=list(self.extremes))
        for column in self.rates:
            # As a growth factor, the rate's log return is its difference.
            rates = Cells(frame[[column]].dropna(), "the prices").bounded(column, "rate")
            levels[column] = pd.Series(np.exp(rates), frame[column].dropna().index)
        self.moves = to_returns(levels, "log")
        for column, name in self.extremes.items():
            self.moves[column] = self.moves[name] + _beyond_close(frame, column, self.moves.index)
        dates = levels.dropna().index
        self.rows, self._follows_gap = _rows_per_horizon(dates, check_count(horizon, "horizon"))
        if len(self.moves) < self.rows:
            raise ValueError(f"{len(frame)} rows of prices hold no move over {horizon} days.")

    def over_horizon(self, moves: pd.DataFrame) -> pd.DataFrame:
        """These moves, or scaled ones, over overlapping horizons. None reaches across a gap."""
        windows = np.lib.stride_tricks.sliding_window_view(moves.to_numpy(), self.rows, axis=0)
        result = pd.DataFrame(windows.sum(axis=2), moves.index[self.rows - 1 :], moves.columns)
        place = {column: number for number, column in enumerate(moves)}
        for column, name in self.extremes.items():
            closes = windows[:, place[name]]
            reached = closes.cumsum(axis=1) - closes + windows[:, place[column]]
            result[column] = reached.min(axis=1) if column.endswith(":low") else reached.max(axis=1)
        broken = np.convolve(self._follows_gap[: len(moves)], np.ones(self.rows), "valid") > 0
        return result[~broken]

    def standardised(self, model: Any, known: int, stop: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The first `stop` moves over their volatility, and the volatility expected after each.

        The model is fitted to the first `known` moves of each price and volatility. Rates stay as
        they are, and lows and highs follow their close.
        """
        if known <= _WARM_UP:
            raise ValueError(f"Filtering needs more than {_WARM_UP} moves; there are {known}.")
        moves = self.moves.iloc[:stop]
        scales = {
            column: _volatilities(model, moves[column].to_numpy(), known)
            for column in moves.columns.drop([*self.rates, *self.extremes])
        }
        scales |= {column: scales[name] for column, name in self.extremes.items()}
        after = pd.DataFrame(scales, moves.index).reindex(columns=moves.columns, fill_value=1.0)
        return moves / after.shift().bfill(), after


def volatility_model(model: Any) -> Any:
    """The estimator that a name in `FILTERS` stands for. An estimator stands for itself."""
    if hasattr(model, "fit"):
        return model
    from skvar.models._ewma import EWMAVaR
    from skvar.models._garch import GARCHVaR

    if check_choice(model, "filtered, unless it is an estimator,", FILTERS) == "ewma":
        return EWMAVaR()
    return GARCHVaR(asymmetric=model == "gjr", distribution="normal")


def _volatilities(model: Any, moves: Floats, known: int) -> Floats:
    """The model's VaR after each move. Only its ratios are used, so it stands for volatility."""
    if not moves[:known].any():
        return np.ones(len(moves))
    X, y = make_xy(pd.Series(moves[:known]))
    risk = predict_risk(clone(model).fit(X, y), pd.DataFrame(moves, columns=X.columns))
    scale = risk["VaR"].to_numpy(copy=True)
    scale[:_WARM_UP] = scale[_WARM_UP]
    return np.maximum(scale, _FLOOR * np.abs(scale[:known]).mean())


def _beyond_close(frame: pd.DataFrame, column: str, index: pd.Index) -> pd.Series:
    """The log of each low or high over its close. An empty cell is no further than the close."""
    name, _, factor = column.rpartition(":")
    cells = Cells(frame[[name, column]], "the prices")
    ratios, sign = cells.numbers(column) / cells.numbers(name), 1 if factor == "high" else -1
    cells.refuse(ratios <= 0, f"{column} is not a positive price")
    # Vendors round, so a low may lie a little above its close.
    cells.refuse(sign * (ratios - 1) < -0.01, f"{column} is on the wrong side of the close")
    logs = pd.Series(sign * np.log(ratios), frame.index).clip(lower=0)
    return sign * logs.reindex(index).fillna(0.0)


def _rows_per_horizon(dates: pd.Index, horizon: int) -> tuple[int, Floats]:
    """How many rows make the horizon, and which moves span a gap. Undated rows are days."""
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    elif len(dates) and all(isinstance(day, str) or hasattr(day, "year") for day in dates[:1]):
        dates = pd.to_datetime(dates, format="ISO8601", errors="coerce")
    if not isinstance(dates, pd.DatetimeIndex) or dates.hasnans or len(dates) < 3:
        return horizon, np.zeros(len(dates))
    days = dates.tz_localize(None).to_numpy().astype("M8[D]")
    usual = np.median(np.diff(days).astype(int))
    if usual < 1:
        raise ValueError("The prices have several rows a day. Give one close for each day.")
    gaps = np.busday_count(days[:-1], days[1:])
    # A month is 21 trading days; the count of weekdays would include its holidays.
    step = 21 * round(usual / 30.4) if usual > 26 else max(round(np.median(gaps)), 1)
    if horizon % step:
        word = {5: "weekly", 21: "monthly"}.get(step, f"{step} trading days apart")
        raise ValueError(
            f"The rows of the prices are {word}, so they hold no move over {horizon} trading "
            f"day{'s' * (horizon > 1)}. Give daily prices, or a horizon of {step} or a multiple."
        )
    odd = (gaps >= 4 * step) | (3 * gaps < step)
    if (runs := odd[2:] & odd[1:-1] & odd[:-2]).any():
        raise ValueError(
            f"The step between the prices' rows changes at {row_label(dates[runs.argmax()])}. "
            "Give rows of one step, such as daily closes."
        )
    if (long := gaps > 1.2 * step + _LONGEST_BREAK).any():
        warnings.warn(
            f"The prices have a gap before {row_label(dates[long.argmax() + 1])}. "
            f"Moves across a gap are left out. Gaps in all: {long.sum():,}.",
            DataWarning,
            stacklevel=4,
        )
    return horizon // step, long.astype(float)
