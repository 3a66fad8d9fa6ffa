"""The columns of a scenario table, and the limits on its size."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import check_count

MAX_SCENARIOS = 5_000_000
MAX_CELLS = 100_000_000
# The columns of an underlying beside its spot, each written NAME:factor.
OWN_FACTORS = ("volatility", "rate", "low", "high")


def parse_factor(column: Any, underlyings: Sequence[str]) -> tuple[str | None, str]:
    """The underlying that a column moves (None for all of them), and the risk factor it holds."""
    column = str(column)
    name, _, factor = column.rpartition(":")
    if column in underlyings:
        return column, "spot"
    if column in ("rate", "elapsed"):
        return None, column
    if name in underlyings and factor in OWN_FACTORS:
        return name, factor
    raise ValueError(
        f"The scenarios have an unknown column {column!r}. Use the name of an underlying "
        f"({', '.join(underlyings[:20])}), NAME:volatility, NAME:rate, NAME:low, NAME:high, "
        "rate or elapsed."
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


def factor_names(underlyings: Sequence[str]) -> list[str]:
    """Every column that scenarios may have."""
    ends = ("", *(f":{factor}" for factor in OWN_FACTORS))
    return [*(name + end for name in underlyings for end in ends), "rate", "elapsed"]
