"""The values of chosen series, on one ascending index."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from skvar.data._clock import is_intraday
from skvar.data._ordering import in_date_order
from skvar.data._quotes import Quote
from skvar.data._table import Table


def read_series(quotes: Mapping[str, Quote]) -> pd.DataFrame:
    """Values as written, a column for each name, NaN where one has none.

    Rows without dates are counted from 1, for messages.
    """
    blocks: dict[tuple, list[str]] = defaultdict(list)
    for name, quote in quotes.items():
        quote.table.check_unique(quote.column)
        blocks[quote.table, id(quote.rows), _date_column(quote)].append(name)
    frames = []
    for (table, _, date_column), names in blocks.items():
        rows = quotes[names[0]].rows
        dates = None if date_column is None else table.dates(date_column, rows)
        values = np.array([table.as_written(quotes[name].column, rows) for name in names])
        frame = pd.DataFrame(values.T, index=dates, columns=names, copy=False)
        if dates is None:
            frame.index += 1
        else:
            frame = in_date_order(
                frame, table.lines if rows is None else table.lines[rows], table.name
            )
        frames.append(frame)
    joined = side_by_side(frames, [table for table, _, _ in blocks])
    return joined if len(frames) == 1 else joined[list(quotes)]


def _date_column(quote: Quote) -> str | None:
    """The table's date column, or the series' own where blocks stand side by side."""
    table, column = quote.table, quote.table.date_column
    if column is None or len(table.dating.candidates) < 2 or table.options.date_column:
        return column
    position = table.columns.index
    left = [c for c in table.dating.candidates if position(c) < position(quote.column)]
    if not left or not quote.asset or quote.rows is not None:
        return column
    return left[-1] if position(left[-1]) > position(column) + 1 else column


def side_by_side(frames: Sequence[pd.DataFrame], tables: Sequence[Table]) -> pd.DataFrame:
    """Join frames by date, or row by row if none has dates."""
    if len(frames) == 1:
        return frames[0]
    first = _timing(frames[0])
    for frame, table in zip(frames, tables, strict=True):
        if _timing(frame) != first:
            raise ValueError(
                f"{tables[0].name} has {first} and {table.name} has {_timing(frame)}, "
                "so they cannot be aligned."
            )
    return pd.concat(frames, axis=1, sort=True)


def _timing(frame: pd.DataFrame) -> str:
    if not isinstance(frame.index, pd.DatetimeIndex):
        return f"{len(frame):,} rows without dates"
    return "several rows a day" if is_intraday(frame.index) else "one row a day"
