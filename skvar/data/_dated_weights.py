"""Weights that change over time: which of them are in force at each close."""

from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import check_finite, row_label
from skvar.core._frames import as_pandas, dates_of


def is_dated(weights: Any) -> bool:
    """Whether weights are a table with a row for each date."""
    table = as_pandas(weights)
    return isinstance(table, pd.DataFrame) and dates_of(table.index, "weights") is not None


def weights_in_force(weights: Any, index: pd.Index) -> pd.DataFrame:
    """The latest weights at each close of `index`, from the first close that has any."""
    weights = as_pandas(weights)
    closes, dates = dates_of(index, "returns"), dates_of(weights.index, "weights")
    if closes is None:
        raise ValueError("Weights with dates need returns with dates.")
    try:
        values = weights.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"weights must hold numbers only: {error}") from None
    try:
        check_finite(values, weights, "weights")
    except ValueError as error:
        raise ValueError(f"{error} Write 0 for an asset that is not held.") from None
    closes, known = pd.DatetimeIndex(closes), pd.DatetimeIndex(dates)
    if isinstance(weights.index, pd.PeriodIndex) and not isinstance(index, pd.PeriodIndex):
        known = weights.index.end_time.normalize()
    if closes.normalize().is_unique:
        closes, known = closes.normalize(), known.normalize()
    elif known.is_normalized:
        # The weights of a whole day are known to the rows within a day only when it is over.
        known += pd.Timedelta(days=1)
    rows = known.searchsorted(closes, "right") - 1
    if not (rows >= 0).any():
        raise ValueError(
            f"The weights start on {row_label(weights.index[0])}, after the last of the returns."
        )
    return pd.DataFrame(values[rows[rows >= 0]], index[rows >= 0], weights.columns)
