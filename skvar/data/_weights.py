"""Portfolio weights, written inline or in a file."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from skvar.core._checks import check_sample
from skvar.core._exceptions import warn_of_data
from skvar.core._typing import Floats
from skvar.data._headings import TICKER, UNITS, WEIGHT, read_financial_table
from skvar.data.table._numbers import Notation, looks_like_number, parse_numbers
from skvar.data.table._options import ReadOptions
from skvar.data.table._table import Table
from skvar.data.table._words import normalise, says_percent

EQUAL = "equal"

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
    named = [column for column in numeric if normalise(column).removesuffix("pct") in WEIGHT]
    if len(table) == 1 and table.has_header and not named and (len(numeric) > 1 or not words):
        return _named(numeric, [table.numbers(column, required=True)[0] for column in numeric])
    keys = [column for column in columns if normalise(column) in TICKER] + words
    values = named or [c for c in numeric if c not in keys and c not in table.date_columns.labels]
    if len(values) != 1:
        raise ValueError(
            f"{table.name} needs a column of assets and one named 'weight'; "
            f"it has {table.columns[:20]}."
        )
    if normalise(values[0]) in UNITS:
        warn_of_data(
            f"{table.name}: {values[0]!r} is used as weights, which suits --kind diff only. For "
            "returns, give each asset's share of the portfolio's value."
        )
    weights = table.numbers(values[0], required=True)
    if says_percent(values[0]) and not table.has_percent(values[0]):
        weights = weights / 100
    if not keys:
        return weights
    # Of "name" and "ticker", the shorter texts are what price files are headed with.
    key = min(keys, key=lambda c: (normalise(c) not in TICKER, np.mean([*map(len, table.text(c))])))
    return _named(table.text(key), weights)
