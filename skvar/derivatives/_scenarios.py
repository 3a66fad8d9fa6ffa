"""The columns of a scenario table, and the limits on its size."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import check_count, check_number

TRADING_DAYS = 252
MAX_SCENARIOS = 5_000_000
MAX_CELLS = 100_000_000
MAX_HORIZON = 10 * TRADING_DAYS


def parse_factor(column: Any, underlyings: Sequence[str]) -> tuple[str | None, str]:
    """The underlying that a column moves (None for all of them), and the risk factor it holds."""
    column = str(column)
    name, _, factor = column.rpartition(":")
    if column in underlyings:
        return column, "spot"
    if column in ("rate", "elapsed"):
        return None, column
    if name in underlyings and factor in ("volatility", "rate"):
        return name, factor
    raise ValueError(
        f"The scenarios have an unknown column {column!r}. Use the name of an underlying "
        f"({', '.join(underlyings[:20])}), NAME:volatility, NAME:rate, rate or elapsed."
    )


def scenario_frame(scenarios: Any, columns: Sequence[str]) -> pd.DataFrame:
    """Scenarios as a DataFrame, from a frame, dict, list of dicts, Series or array of `columns`."""
    if isinstance(scenarios, pd.Series) and scenarios.index.isin(columns).any():
        scenarios = dict(scenarios)
    if isinstance(scenarios, dict) and all(map(np.isscalar, scenarios.values())):
        scenarios = [scenarios]
    rows = isinstance(scenarios, list) and all(isinstance(row, dict) for row in scenarios)
    if rows or isinstance(scenarios, pd.DataFrame | pd.Series | dict):
        return pd.DataFrame(scenarios)
    if np.ndim(scenarios) != 2 or np.shape(scenarios)[1] != len(columns):
        raise ValueError(
            f"Scenarios must be a DataFrame, or an array with the {len(columns)} columns "
            f"{', '.join(columns[:20])}; got shape {np.shape(scenarios)}."
        )
    return pd.DataFrame(scenarios, columns=columns)


def check_size(count: Any, columns: int) -> int:
    """Return a number of scenarios that is within the limits."""
    count = check_count(count, "The number of scenarios")
    limit = min(MAX_SCENARIOS, MAX_CELLS // columns)
    if count > limit:
        raise ValueError(f"{count:,} scenarios are past the limit of {limit:,}.")
    return count


def horizon_years(horizon: Any) -> float:
    """Trading days, whole or not, as years."""
    return check_number(horizon, "horizon, in trading days,", 1e-6, MAX_HORIZON) / TRADING_DAYS
