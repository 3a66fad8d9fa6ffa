"""What goes with a forecast: the position's value, and the split among its assets."""

from collections.abc import Mapping

import pandas as pd

from skvar.data._load import LoadedReturns
from skvar.portfolio import risk_contributions

_ROWS = 1000


def check_value(value: float | None, data: LoadedReturns) -> None:
    """Refuse a value for data whose forecasts are money already."""
    if value is not None and data.in_money:
        raise ValueError("These data are in money already, so a value does not apply to them.")


def contributions(
    data: LoadedReturns, quantile: float, horizon: int, forecast: Mapping[str, float]
) -> pd.DataFrame | None:
    """Each asset's share in the historical tail of the latest rows, scaled to a forecast.

    The forecasting model sees only the portfolio, so it has no split of its own. VaR's share is
    averaged over neighbouring scenarios, since one alone is noise.
    """
    if data.weights is None:
        return None
    rows = data.returns.iloc[-max(_ROWS, round(10 / quantile)) :]
    neighbors = int(len(rows) * quantile / 2)
    table = risk_contributions(
        rows, data.weights, quantile=quantile, horizon=horizon, neighbors=neighbors
    )
    for measure in ("VaR", "ES"):
        total = table[f"component_{measure}"].sum()
        table[[f"marginal_{measure}", f"component_{measure}"]] *= (
            forecast[measure] / total if total else 0.0
        )
    return table.rename_axis("asset")
