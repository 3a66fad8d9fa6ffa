"""Whether a series is prices, returns, percent returns or P&L."""

import re
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from skvar.core._exceptions import DataWarning
from skvar.core._typing import Floats
from skvar.data._numbers import CURRENCY
from skvar.data._quotes import Quote
from skvar.data._words import says_percent

KINDS = {
    "prices": "prices",
    "returns": "returns",
    "percent": "percent returns",
    "pnl": "P&L",
    "diff": "prices, taken as differences",
}
MONEY = ("pnl", "diff")


def kinds_of(quotes: Mapping[str, Quote], frame: pd.DataFrame) -> dict[str, str | None]:
    """What each series plainly is, by its header, its signs and its size; None if in doubt."""
    columns = zip(frame.columns, frame.to_numpy().T, strict=True)
    return {name: _kind_of(quotes[name], values) for name, values in columns}


def _kind_of(quote: Quote, values: Floats) -> str | None:
    named = quote.field in ("return", "change")
    if quote.field in ("adjusted", "close", "price"):
        return "prices"
    if quote.field == "pnl":
        return "pnl"
    if not named and np.count_nonzero(values < 0) < 0.1 * np.count_nonzero(~np.isnan(values)):
        return "prices"
    values = values[~np.isnan(values)]
    spread = values.std()
    # Levels stay near their last value, which returns do not. An index of total return is one.
    if (
        len(values) >= 20
        and np.diff(values).std() <= 0.7 * spread
        and (not named or values.min() > 1)
    ):
        return "prices"
    if quote.has_percent or says_percent(quote.column):
        return "percent"
    in_money = any(re.search(CURRENCY, cell) for cell in quote.table.sample(quote.column))
    if quote.field == "change" or in_money:
        return None if named else "pnl"
    return _by_size(spread, values.min(), named)


def _by_size(spread: float, worst: float, named: bool) -> str | None:
    if worst <= -100 or spread > 50:
        return None if named else "pnl"
    if spread < (0.1 if named else 0.06) and worst > -1:
        return "returns"
    if spread < (50 if named else 10) and (spread > 0.3 or worst < -1):
        return "percent"
    return None


def detect_kind(quotes: Mapping[str, Quote], frame: pd.DataFrame) -> str:
    """The one kind of all the chosen series of a file."""
    name = next(iter(quotes.values())).table.name
    kinds = kinds_of(quotes, frame)
    plain = {kind: label for label, kind in kinds.items() if kind is not None}
    # Among returns, a small series that is never negative is the risk-free rate.
    levels = frame[[label for label, kind in kinds.items() if kind == "prices"]]
    if len(plain) > 1 and "prices" in plain:
        ceiling = 3 * frame.drop(columns=levels.columns).std().max()
        if levels.abs().max(axis=None) < min(ceiling, 2) and "pnl" not in plain:
            del plain["prices"]
    doubtful = [label for label, kind in kinds.items() if kind is None]
    if len(plain) > 1:
        found = ", ".join(f"{label!r} looks like {KINDS[kind]}" for kind, label in plain.items())
        raise ValueError(f"{name}: {found}. Choose with --column (column=), or set --kind (kind=).")
    if not plain or (doubtful and "prices" in plain):
        raise ValueError(
            f"{name}: {doubtful[0]!r} (standard deviation {frame[doubtful[0]].std():.3g}) may be "
            "returns, percent returns or P&L. Set --kind (kind=) to returns, percent or pnl."
        )
    kind = next(iter(plain))
    written = any(quote.has_percent for quote in quotes.values())
    if kind == "percent" and not written and frame[list(quotes)].std().max() < 0.05:
        warnings.warn(
            f"{name}: {plain[kind]!r} is read as percent, as its name says, but is as small as "
            "fractions are. If 0.01 means 1%, set --kind returns (kind=).",
            DataWarning,
            stacklevel=2,
        )
    return kind
