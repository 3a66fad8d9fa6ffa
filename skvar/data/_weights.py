"""Portfolio weights, written inline or in a file."""

import os
import re
from collections import Counter
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from skvar.core._checks import check_sample
from skvar.core._exceptions import warn_of_data
from skvar.core._typing import Bools, Floats
from skvar.data._headings import (
    FIELD_OF,
    SHARE,
    TICKER,
    UNITS,
    VALUE,
    WEIGHT,
    is_cash,
    read_financial_table,
)
from skvar.data.table._numbers import CURRENCY_CODES, Notation, looks_like_number, parse_numbers
from skvar.data.table._options import ReadOptions
from skvar.data.table._table import Table
from skvar.data.table._words import normalise, says_percent

EQUAL = "equal"
_MOST_LEVERAGE = 10

# A name may hold "=", as in EURUSD=X, and a weight a decimal comma.
_PAIR = re.compile(r"\s*(.+?)\s*=\s*([-+−(]?[\d.,][^=,;]*(?:,\d+\s*%?)?)\s*(?:[,;]|$)")


def read_weights(weights: Any, options: ReadOptions | None) -> pd.Series | Floats | str | None:
    """Weights by name as a Series, by position as an array, or `EQUAL`."""
    if weights is None:
        return None
    if isinstance(weights, Mapping | pd.Series):
        return _named(list(map(str, weights.keys())), pd.Series(weights).to_numpy())
    if isinstance(weights, str) and weights != "-" and not os.path.exists(weights):
        if weights.strip().lower() == EQUAL:
            return EQUAL
        if "=" in weights:
            return _inline_pairs(weights)
        parts = weights.split(";" if ";" in weights else ",")
        if all(looks_like_number(part.strip()) for part in parts):
            return check_sample(_inline_numbers(parts), "weights")
        raise ValueError(
            f"The weights {weights!r} are no file, and not of the form A=0.6,B=0.4, or 'equal'."
        )
    if isinstance(weights, str | os.PathLike):
        return _from_table(read_financial_table(weights, options))
    return check_sample(weights, "weights")


def _named(names: list[str], values: Any) -> pd.Series:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"The weights name {twice[0]!r} twice.")
    return pd.Series(check_sample(values, "weights"), index=names)


def _inline_numbers(texts: list[str]) -> Floats:
    cells = pa.array([text.strip() for text in texts])
    return parse_numbers(cells, Notation(), lambda row: f"Weight {row + 1}")


def _inline_pairs(text: str) -> pd.Series:
    pairs, position = [], 0
    while text[position:].strip():
        pair = _PAIR.match(text, position)
        if pair is None:
            raise ValueError(f"Write weights as A=0.6,B=0.4; cannot read {text[position:]!r}.")
        pairs.append(pair)
        position = pair.end()
    return _named([pair[1] for pair in pairs], _inline_numbers([pair[2] for pair in pairs]))


def _from_table(table: Table) -> pd.Series | Floats:
    """A row for each asset, or a single row under the assets' names."""
    columns = [column for column in table.columns if column != table.date_column]
    numeric = [column for column in columns if table.is_numeric(column)]
    words = [column for column in columns if column not in numeric and table.sample(column)]
    known = _headed(numeric, WEIGHT) or (words and _headed(numeric, SHARE | VALUE | UNITS))
    if len(table) == 1 and table.has_header and not known and (len(numeric) > 1 or not words):
        return _named(numeric, [table.numbers(column, required=True)[0] for column in numeric])
    keys = [column for column in columns if normalise(column) in TICKER] + words
    numeric = [c for c in numeric if c not in keys and c not in table.date_columns.labels]
    if not keys:
        return _weights(table, numeric, np.zeros(len(table), bool))[0]
    # Of "name" and "ticker", the shorter texts are what price files are headed with.
    key = min(keys, key=lambda c: (normalise(c) not in TICKER, np.mean([*map(len, table.text(c))])))
    names = table.text(table.find(table.options.asset_column or key) or key)
    weights, by_value = _weights(table, numeric, np.array([is_cash(name) for name in names]))
    if by_value:  # One asset may be held in several accounts, or bought in several lots.
        return pd.Series(weights).groupby(np.array(names), sort=False).sum()
    return _named(names, weights)


def _headed(columns: list[str], words: Container[str]) -> list[str]:
    """The columns with one of these headings, whatever unit or note follows it."""
    bare = (re.sub(rf"\(.*\)|\b({CURRENCY_CODES})\b", "", column) for column in columns)
    keys = (normalise(heading).removesuffix("pct") for heading in bare)
    return [column for column, key in zip(columns, keys, strict=True) if key in words]


def _weights(table: Table, numeric: list[str], cash: Bools) -> tuple[Floats, bool]:
    """Each row's weight, and whether it comes from amounts of money."""

    def numbers(column: str) -> Floats:
        values = table.numbers(column)
        if (np.isnan(values) & ~cash).any():
            row = int((np.isnan(values) & ~cash).argmax())
            raise ValueError(f"{table.where(row)}, column {column!r}: the value is missing.")
        return np.nan_to_num(values)

    def shares(column: str) -> Floats:
        values = numbers(column)
        in_percent = says_percent(column) and not table.has_percent(column)
        # Cells that a workbook shows as percentages are fractions already.
        return values / 100 if in_percent and not 0.9 < values.sum() < 1.01 else values

    stated = table.options.weight_column
    numeric = [table.require(stated)] if stated else numeric
    weight, share, value, units = (_headed(numeric, w) for w in (WEIGHT, SHARE, VALUE, UNITS))
    price = [c for c in numeric if FIELD_OF.get(normalise(c)) in ("price", "close")]
    if len(weight) == 1:
        return shares(weight[0]), False
    # Over several accounts, the percentages of each add up to 100.
    if len(share) == 1:
        given = table.numbers(share[0])
        total = np.nansum(given) / (1 if table.has_percent(share[0]) else 100)
        if not value or (total < 1.05 and not np.isnan(given[~cash]).any()):
            return shares(share[0]), False
    if not weight and (value or len(units) == len(price) == 1):
        best = min(value, key=lambda column: normalise(column) == "amount", default=None)
        amounts = numbers(best) if best else numbers(units[0]) * numbers(price[0])
        if len(numeric) > 1 or abs(amounts).sum() > _MOST_LEVERAGE:
            return _shares_of_total(amounts, table.name), True
    if len(numeric) != 1:
        raise ValueError(
            f"{table.name} needs a column of assets, and one of weights or market values; it has "
            f"{table.columns[:20]}. Name that column with --weight-column (weight_column=)."
        )
    if units:
        warn_of_data(
            f"{table.name}: {units[0]!r} is used as weights, which suits --kind diff only. For "
            "returns, give each asset's share of the portfolio's value."
        )
    elif stated and abs(shares(numeric[0])).sum() > _MOST_LEVERAGE:
        return _shares_of_total(numbers(numeric[0]), table.name), True
    return shares(numeric[0]), False


def _shares_of_total(amounts: Floats, name: str) -> Floats:
    total = amounts.sum()
    if _MOST_LEVERAGE * total <= abs(amounts).sum():
        raise ValueError(
            f"{name}: the positions add up to {total:,.2f}, too little to take weights from. Add "
            "a row for the cash, or measure them in money with `skvar portfolio`."
        )
    return amounts / total
