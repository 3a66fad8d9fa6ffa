"""From files of any kind to aligned returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skvar.data._options import ReadOptions
from skvar.data._request import LoadedReturns, Request
from skvar.data._selection import as_sources
from skvar.data._source import Source
from skvar.data._summary import listed
from skvar.data._weights import read_weights

__all__ = ["LoadedReturns", "load_each", "load_returns", "read_returns"]


def load_returns(
    sources: Sequence[Source] = (),
    *,
    columns: Sequence[str] | None = None,
    weights: Any = None,
    kind: str | None = None,
    exog: Sequence[str] = (),
    options: ReadOptions | None = None,
) -> LoadedReturns:
    """Read one asset or a portfolio. Several assets without weights are an error.

    Parameters
    ----------
    sources : sequence of paths
        None at all means the S&P 500 sample.
    columns : sequence of str, optional
        The assets, or the price column, to read.
    weights : mapping, sequence, str or path, optional
        By name or position; as text "A=0.6,B=0.4", "0.6,0.4" or "equal"; or a file.
    kind : {"prices", "returns", "percent", "pnl", "diff"}, optional
        Detected where it is plain.
    exog : sequence of str
        Each a column of the sources (such as "volume"), a file, or "FILE:COLUMN".
        The sample offers "volume" and "vix".
    """
    request = Request(sources, columns, kind, exog, options)
    given = read_weights(weights, options)
    if isinstance(given, pd.Series):
        quotes, given = request.held(given)
    else:
        quotes = request.assets()
    if given is None and len(quotes) > 1:
        raise ValueError(
            f"There are {len(quotes)} assets: {listed(quotes, 10)}. Choose one with --column, or "
            "give --weights such as A=0.6,B=0.4 or equal."
        )
    if isinstance(given, str):
        given = np.full(len(quotes), 1 / len(quotes))
    if given is not None and len(given) != len(quotes):
        raise ValueError(f"Got {len(given)} weights for {len(quotes)} assets: {listed(quotes)}.")
    return request.load(quotes, None if given is None else pd.Series(given, index=list(quotes)))


def load_each(
    sources: Sequence[Source] = (),
    *,
    columns: Sequence[str] | None = None,
    kind: str | None = None,
    exog: Sequence[str] = (),
    options: ReadOptions | None = None,
) -> dict[str, LoadedReturns]:
    """As `load_returns`, but every asset is a series of its own, on its own dates."""
    request = Request(sources, columns, kind, exog, options)
    return {name: request.load({name: quote}) for name, quote in request.assets().items()}


def read_returns(
    path: Source | Sequence[Source],
    *,
    column: str | Sequence[str] | None = None,
    kind: str | None = None,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """Read files of prices, returns or P&L as returns over the same periods for all assets.

    Only dates on which every asset has a value are kept. What an asset earns on another's
    holiday goes into the next return, so none is lost and no zero is invented.

    Parameters
    ----------
    path, column, options
        As for `read_prices`.
    kind : {"prices", "returns", "percent", "pnl", "diff"}, optional
        What the files hold; detected where it is plain. "diff" takes differences of prices.

    Returns
    -------
    DataFrame
        Simple returns as fractions, or money for "pnl" and "diff"; ascending, without NaN.
        `attrs["summary"]` says in a line what was read.

    Examples
    --------
    >>> from io import StringIO
    >>> returns = read_returns(StringIO("date,fund\\n2024-01-02,1.5%\\n2024-01-03,(0.5%)"))
    >>> returns["fund"].tolist()
    [0.015, -0.005]
    >>> returns.attrs["summary"]
    "Read the input, column 'fund': percent returns, 2 rows, 2024-01-02 to 2024-01-03."
    """
    request = Request(as_sources(path), column, kind, (), options)
    loaded = request.load(request.assets(), warn_of_dropped=True)
    loaded.returns.attrs["summary"] = loaded.summary
    return loaded.returns
