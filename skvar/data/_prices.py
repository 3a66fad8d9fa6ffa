"""Prices from files."""

from collections.abc import Sequence

import pandas as pd

from skvar.data._table import ReadOptions, Source, read_table


def read_prices(
    path: Source | Sequence[Source],
    *,
    column: str | Sequence[str] | None = None,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """Read prices: dates ascending, one column an asset, NaN where an asset has no price."""
    frames = []
    for source in path if isinstance(path, list | tuple) else [path]:
        table = read_table(source, options)
        close = table.find("adj close", "close")
        names = [close] if close else [c for c in table.columns if c != table.date_column]
        if column:
            names = [table.require(c) for c in ([column] if isinstance(column, str) else column)]
        frames.append(table.frame(names))
    return pd.concat(frames, axis=1, sort=True)
