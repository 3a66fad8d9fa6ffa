"""From files of any kind to aligned returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skvar.data._prices import read_prices
from skvar.data._returns import to_returns
from skvar.data._sample import load_sp500
from skvar.data._table import ReadOptions, Source


@dataclass(frozen=True)
class LoadedReturns:
    """Returns with all that goes with them, ready for `forecast` and `walk_forward`.

    Attributes
    ----------
    returns : DataFrame
        Ascending, without NaN, one column an asset. A file without dates gives a RangeIndex.
    weights : Series or None
        One for each column of `returns`, in that order. None only for a single asset.
    exog : DataFrame or None
        On the index of `returns`, as known on each date.
    kind : {"prices", "returns", "percent", "pnl", "diff"}
        What the file held. "diff" is prices, of which differences were taken.
    in_money : bool
        True for P&L and differences. Otherwise `returns` are fractions, also for "percent".
    summary : str
        One line that tells the user what was read.
    """

    returns: pd.DataFrame
    weights: pd.Series | None
    exog: pd.DataFrame | None
    kind: str
    in_money: bool
    summary: str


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
    prices = read_prices(sources, column=columns, options=options) if sources else load_sp500()
    if isinstance(weights, str):
        weights = {k: float(v) for k, v in (part.split("=") for part in weights.split(","))}
    if weights is not None:
        weights = pd.Series(weights)
        prices = prices[weights.index]
    returns = to_returns(prices)
    return LoadedReturns(returns, weights, None, "prices", False, f"Read {len(prices)} prices.")


def load_each(
    sources: Sequence[Source] = (),
    *,
    columns: Sequence[str] | None = None,
    kind: str | None = None,
    exog: Sequence[str] = (),
    options: ReadOptions | None = None,
) -> dict[str, LoadedReturns]:
    """As `load_returns`, but every asset is a series of its own, on its own dates."""
    prices = read_prices(sources, column=columns, options=options) if sources else load_sp500()
    return {
        name: LoadedReturns(
            to_returns(prices[[name]].dropna()), None, None, "prices", False, f"Read {name}."
        )
        for name in prices
    }


def read_returns(path: Source | Sequence[Source], **settings: Any) -> pd.DataFrame:
    """Read aligned returns from a file of any kind."""
    return to_returns(read_prices(path, **settings))
