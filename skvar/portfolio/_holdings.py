"""What the portfolio functions share: drift, scenarios over a horizon, and their checks."""

import numpy as np
import pandas as pd

from skvar.core._checks import check_choice, check_count
from skvar.core._rows import dates_of
from skvar.core._typing import Floats


def drift_of(frame: pd.DataFrame, mean: str) -> Floats:
    """Each asset's expected return over one period."""
    if check_choice(mean, "mean", ("zero", "estimated")) == "zero":
        return np.zeros(frame.shape[1])
    return frame.to_numpy(np.float64).mean(axis=0)


def overlapping_sums(returns: pd.DataFrame | pd.Series, horizon: int) -> Floats:
    """The sum of each run of `horizon` consecutive rows."""
    values = returns.to_numpy(np.float64)
    if len(values) < check_count(horizon, "horizon"):
        raise ValueError(f"horizon={horizon} needs at least {horizon} returns; got {len(values)}.")
    if horizon == 1:
        return values
    dates_of(returns.index, "returns")
    count = len(values) - horizon + 1
    # Differences of a running total would be quicker, but would break exact ties.
    sums = values[:count].copy(order="K")
    for lag in range(1, horizon):
        sums += values[lag : lag + count]
    return sums
