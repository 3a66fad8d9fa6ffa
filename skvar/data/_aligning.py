"""From values on different dates to returns over the same periods."""

import warnings

import numpy as np
import pandas as pd

from skvar.core._checks import row_label
from skvar.core._exceptions import DataWarning
from skvar.data._kinds import MONEY
from skvar.data._returns import to_returns


def shared_rows(frame: pd.DataFrame, needed: int) -> pd.Index:
    """The rows on which every asset has a value."""
    shared = frame.index[frame.notna().all(axis=1).to_numpy()]
    if len(shared) < needed:
        spans = "; ".join(
            f"{name!r} runs from {row_label(frame[name].first_valid_index())} to "
            f"{row_label(frame[name].last_valid_index())}"
            for name in frame.count().sort_values(kind="stable").index[:5]
        )
        raise ValueError(
            f"Returns need {needed} row(s) on which every asset has a value, and there are "
            f"{len(shared)}: {spans}."
        )
    return shared


def aligned_returns(frame: pd.DataFrame, kinds: pd.Series, shared: pd.Index) -> pd.DataFrame:
    """Fractions or money from each shared row to the next. `kinds` has one for each column."""
    parts = []
    for kind, names in kinds.groupby(kinds, sort=False).groups.items():
        if kind in ("prices", "diff"):
            parts.append(_from_prices(frame.loc[shared, names], kind))
        else:
            values = frame[names] / 100 if kind == "percent" else frame[names]
            if kind not in MONEY:
                _warn_of_ruin(values)
            parts.append(_accumulated(values, shared, money=kind in MONEY))
    return pd.concat(parts, axis=1, join="inner")[frame.columns]


def _from_prices(prices: pd.DataFrame, kind: str) -> pd.DataFrame:
    if kind == "prices" and len(places := np.argwhere(prices.to_numpy() <= 0)):
        row, column = places[0]
        raise ValueError(
            f"The price of {prices.columns[column]!r} at {row_label(prices.index[row])} is "
            f"{prices.iat[row, column]:g}, so it has no return. Correct it, or use differences: "
            '--kind diff (kind="diff").'
        )
    return to_returns(prices, "simple" if kind == "prices" else "diff")


def _warn_of_ruin(returns: pd.DataFrame) -> None:
    if len(places := np.argwhere(returns.to_numpy() < -1)):
        row, column = places[0]
        warnings.warn(
            f"The return of {returns.columns[column]!r} at {row_label(returns.index[row])} is "
            f"{returns.iat[row, column]:.0%}, a loss of more than everything. Check it, and "
            "--kind (kind=).",
            DataWarning,
            stacklevel=2,
        )


def _accumulated(returns: pd.DataFrame, shared: pd.Index, *, money: bool) -> pd.DataFrame:
    """Carry what one asset earns on another's holiday into the next shared row."""
    returns = returns.loc[shared[0] : shared[-1]].dropna(how="all")
    if len(returns) == len(shared):
        return returns
    periods = shared.searchsorted(returns.index)
    totals = returns.groupby(periods).sum() if money else (1 + returns).groupby(periods).prod() - 1
    alone = returns.groupby(periods).count().to_numpy() == 1
    return returns.loc[shared].where(alone, totals.set_axis(shared))
