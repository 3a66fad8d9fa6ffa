"""Prices from files."""

import warnings
from collections.abc import Mapping, Sequence

import pandas as pd

from skvar.core._exceptions import DataWarning
from skvar.data._kinds import KINDS, kinds_of
from skvar.data._options import ReadOptions
from skvar.data._quotes import Quote
from skvar.data._selection import Catalogue, as_names, as_sources
from skvar.data._series import read_series
from skvar.data._source import Source
from skvar.data._summary import describe, left_out, listed, missing_rows, origin
from skvar.data._suspect import warn_of_suspects


def read_prices(
    path: Source | Sequence[Source],
    *,
    column: str | Sequence[str] | None = None,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """Read prices from files as vendors and spreadsheets write them.

    Parameters
    ----------
    path : path, open file, or a list of them
        CSV, TSV, xlsx or Parquet, perhaps compressed; wide or long. "-" is standard input.
    column : str or list of str, optional
        The assets to read, or the field, such as "Open". By default every asset, and of each its
        adjusted close, or else its close.
    options : ReadOptions, optional
        Settles an ambiguous file. The error message names the option that is needed.

    Returns
    -------
    DataFrame
        The values as written, dates ascending, one column an asset, NaN where an asset has no
        price. An asset that its file does not name keeps its column's name or, among several
        files, takes the file's. `attrs["summary"]` says in a line what was read.

    Warns
    -----
    DataWarning
        Of rows without a price, stale runs, long gaps, jumps like a split, and values that are
        no prices. Nothing is repaired.

    See Also
    --------
    skvar.data.read_returns : For files of returns or P&L as well.

    Examples
    --------
    >>> from io import StringIO
    >>> file = StringIO("Datum;Eröffnung;Schluss\\n15.01.2024;1,5;1.002,5\\n12.01.2024;1,5;998,5")
    >>> read_prices(file)
                Schluss
    date
    2024-01-12    998.5
    2024-01-15   1002.5
    """
    catalogue = Catalogue(as_sources(path), options)
    quotes = catalogue.label(catalogue.choose(as_names(column)))
    frame, quotes = with_values(read_series(quotes), quotes)
    empty = frame.isna().all(axis=1).to_numpy()
    missing = missing_rows(frame.index[empty])
    if missing:
        warnings.warn(f"{origin(quotes)}: left out {missing[0]}.", DataWarning, stacklevel=2)
        frame = frame[~empty]
    kinds = kinds_of(quotes, frame)
    if others := [name for name, kind in kinds.items() if kind != "prices"]:
        what = KINDS.get(kinds[others[0]] or "", "returns or P&L")
        warnings.warn(
            f"{listed(map(repr, others))} in {quotes[others[0]].table.name}: these look like "
            f"{what}, not prices, and are given as written. Use skvar.data.read_returns.",
            DataWarning,
            stacklevel=2,
        )
    warn_of_suspects(frame, prices=kinds.keys() - others)
    dropped = missing + left_out(quotes, all_asked=column is None)
    kind = "values as written" if others else "prices"
    frame.attrs["summary"] = describe(origin(quotes), kind, frame.index, dropped)
    return renumbered(frame)


def renumbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Count rows without dates from 0, with no holes."""
    return frame if isinstance(frame.index, pd.DatetimeIndex) else frame.reset_index(drop=True)


def with_values(
    frame: pd.DataFrame, quotes: Mapping[str, Quote]
) -> tuple[pd.DataFrame, dict[str, Quote]]:
    """Drop, with a warning, the assets of a long table that never have a value."""
    empty = frame.columns[frame.isna().all().to_numpy()]
    if len(empty):
        problem = f"{quotes[empty[0]].table.name} has no values for {listed(map(repr, empty))}."
        if len(empty) == len(quotes):
            raise ValueError(problem)
        warnings.warn(problem, DataWarning, stacklevel=3)
        frame = frame.drop(columns=empty)
    return frame, {name: quotes[name] for name in frame.columns}
