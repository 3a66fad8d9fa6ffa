"""Whether a series is prices, returns, percent returns or P&L."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from skvar.core._exceptions import warn_of_data
from skvar.core._typing import Floats
from skvar.data._columns import TableSeries
from skvar.data._quality import outliers
from skvar.data.table._numbers import CURRENCY
from skvar.data.table._words import says_percent

KINDS = {
    "prices": "prices",
    "returns": "returns",
    "percent": "percent returns",
    "pnl": "P&L",
    "diff": "prices, taken as differences",
}
MONEY = ("pnl", "diff")

_MIN_ROWS = 20  # rows, to tell how a series moves
_MILLIONS = re.compile(
    rf"(?<![A-Za-z])({CURRENCY} ?('?000s?|k|mm?|mn|mio|mln|thousands?|millions?)|[kmT]{CURRENCY})"
    r"(?![A-Za-z])"
)
_BASIS_POINTS = re.compile(r"(?<![A-Za-z])(bps?|[Bb]asis [Pp]oints)(?![A-Za-z])")
_LOG = re.compile(r"(?<![a-z])(log|ln)\W?_?(ret|rend)", re.I)
_LOSS = re.compile(r"(daily\W?)?(loss(es)?|verlust|pertes?)(\W*\(.*\))?", re.I)


def kinds_of(chosen: Mapping[str, TableSeries], frame: pd.DataFrame) -> dict[str, str | None]:
    """The kind of each series, by its header, its signs and its size; None if it is unclear."""
    columns = zip(frame.columns, frame.to_numpy().T, strict=True)
    return {name: _kind_of(chosen[name], values[~np.isnan(values)]) for name, values in columns}


def _kind_of(series: TableSeries, values: Floats) -> str | None:
    named = series.field in ("return", "change")
    if series.field == "pnl":
        return None if _moves_like_level(values) else "pnl"
    negative = np.count_nonzero(values < 0) / len(values)
    if series.field in ("adjusted", "close", "price"):
        # Returns that were computed from closes often keep the header.
        if len(values) < _MIN_ROWS or not 0.3 < negative < 0.7:
            return "prices"
    elif not named and negative < 0.1:
        return "prices"
    if _moves_like_level(values):
        # An index of total return is a level. A running total that starts at zero is not.
        return "prices" if not named or values.min() > 1 else None
    if series.has_percent or says_percent(series.column):
        return "percent"
    if series.field == "change" or _BASIS_POINTS.search(series.column) or _are_gross(values):
        return None
    if any(re.search(CURRENCY, cell) for cell in series.table.sample(series.column)):
        return None if named else "pnl"
    return "pnl" if _MILLIONS.search(series.column) and not named else _by_size(values, named)


def _moves_like_level(values: Floats) -> bool:
    """Whether values stay near the last one, as levels do and returns do not."""
    return bool(len(values) >= _MIN_ROWS and 0 < np.diff(values).std() <= 0.7 * values.std())


def _are_gross(values: Floats) -> bool:
    """Whether values scatter closely around 1, as one plus a return does."""
    scattered = len(values) >= _MIN_ROWS and np.diff(values).std() > 1.2 * values.std()
    return bool(scattered and abs(values.mean() - 1) < values.std() / 2 < 0.1)


def _by_size(values: Floats, named: bool) -> str | None:
    # One mistyped cell must not turn fractions into percent, which would shrink VaR a hundredfold.
    spread, worst = values[~outliers(values, 10)].std(), values.min()
    if spread > 50 or worst <= -100:
        return "pnl" if spread > 10 and not named else None
    if spread < (0.1 if named else 0.06):
        return "returns" if worst > -1 else None
    if spread < (50 if named else 10) and (spread > 0.3 or worst < -1):
        return "percent"
    return None


def detect_kind(chosen: Mapping[str, TableSeries], frame: pd.DataFrame) -> str:
    """The one kind of all the chosen series of a file."""
    name = next(iter(chosen.values())).table.name
    kinds = kinds_of(chosen, frame)
    clear = {kind: label for label, kind in kinds.items() if kind is not None}
    # Among returns, a small series that is never negative is the risk-free rate.
    levels = frame[[label for label, kind in kinds.items() if kind == "prices"]]
    if len(clear) > 1 and "prices" in clear:
        ceiling = 3 * frame.drop(columns=levels.columns).std().max()
        if levels.abs().max(axis=None) < min(ceiling, 2) and "pnl" not in clear:
            del clear["prices"]
    if len(clear) > 1:
        found = ", ".join(f"{label!r} looks like {KINDS[kind]}" for kind, label in clear.items())
        raise ValueError(f"{name}: {found}. Choose with --column (column=), or set --kind (kind=).")
    # A series takes the kind of the others only if nothing but its size was unclear.
    for label in (label for label, kind in kinds.items() if kind is None):
        values = frame[label].dropna().to_numpy()
        cause = _other_than_size(chosen[label], values)
        if cause or not clear or "prices" in clear:
            cause = cause or (
                f"(standard deviation {values.std():.3g}, lowest {values.min():.3g}) may be "
                "returns, percent returns or P&L. Set --kind (kind=) to returns, percent or pnl."
            )
            raise ValueError(f"{name}: {label!r} {cause}")
    kind, label = next(iter(clear.items()))
    if warning := _kind_warning(
        kind, chosen[label], frame[label].dropna().to_numpy(), frame.std().max()
    ):
        warn_of_data(f"{name}: {label!r} {warning}")
    return kind


def _other_than_size(series: TableSeries, values: Floats) -> str | None:
    """Why a series cannot be taken for returns or P&L at any scale, if it cannot."""
    if _moves_like_level(values):
        return (
            "moves like a running total. Set --kind (kind=) to diff for its changes, to prices if "
            "it is an index, or to returns, percent or pnl if each row stands for one period."
        )
    if _are_gross(values):
        return "looks like one plus a return. Subtract 1, or set --kind (kind=) if it is not."
    if _BASIS_POINTS.search(series.column):
        return "is in basis points. Set --kind pnl (kind=) for results in basis points too."
    return None


def _kind_warning(kind: str, series: TableSeries, values: Floats, widest: float) -> str | None:
    """A warning if the kind is not certain. `widest` is the file's largest standard deviation."""
    if kind == "prices":
        gross = "is read as prices, but looks like one plus a return. If it is, subtract 1."
        return gross if _are_gross(values) else None
    if _LOSS.fullmatch(series.column):
        return "is read with losses negative. If yours are positive, reverse the signs."
    if kind == "percent" and not series.has_percent:
        if widest < 0.05:
            return (
                "is read as percent, as its name says, but is as small as fractions are. "
                "If 0.01 means 1%, set --kind returns (kind=)."
            )
        if series.field != "return" and not says_percent(series.column):
            return (
                "is read as percent returns by its size alone. Confirm that with --kind percent "
                "(kind=); for amounts of money, set --kind pnl."
            )
    if _LOG.search(series.column):
        return "holds log returns, which are used as they are: VaR and ES are log losses too."
    return None
