"""A book's risk as tables of text, for the terminal and for the page."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skvar.core._levels import confidence
from skvar.derivatives._risk import METHODS, BookRisk
from skvar.evaluation import AttributionResult, pnl_attribution
from skvar.report._units import money

_MAX_SCENARIOS = 30


class TextTable(NamedTuple):
    """A titled table whose first column names its rows."""

    title: str
    header: list[str]
    rows: list[list[str]]


def attribution(result: BookRisk) -> AttributionResult | None:
    """Basel's test of GPR against full revaluation, if both are known and vary."""
    if "full" not in result.pnl or (result.pnl.nunique() < 3).any():
        return None
    return pnl_attribution(result.pnl["full"], result.pnl["gpr"])


def largest_errors(result: BookRisk) -> pd.Series:
    """Each method's largest relative gap to full revaluation, over all its VaRs and ESs."""
    if "full" not in result.pnl or result.risk.empty:
        return pd.Series(dtype=float)
    full = result.risk.loc["full"]
    gaps = result.risk.sub(full, level="quantile").div(full.where(full != 0), level="quantile")
    return gaps.abs().max(axis=1).groupby("method", sort=False).max().drop("full").dropna()


def book_tables(result: BookRisk, *, stress: bool = False) -> list[TextTable]:
    """Greeks, risk by method and contributions; for a `stress` table, P&L by scenario too."""
    tables = [_greeks(result.greeks)]
    if stress:
        tables.append(_scenarios(result.pnl))
    if not result.risk.empty:
        tables += [_risk(result), _contributions(result)]
    return tables


def book_checks(result: BookRisk) -> list[str]:
    """Sentences on how far GPR can be trusted."""
    errors = result.errors
    lines = [
        f"GPR against exact prices on the {errors['scenarios']:.0f} worst scenarios: "
        f"largest error {errors['max_error']:.2g}, mean {errors['mean_error']:.2g}."
    ]
    if (test := attribution(result)) is not None:
        lines.append(
            f"P&L attribution of GPR to full revaluation: {test.zone} "
            f"(Spearman {test.spearman:.4f}, Kolmogorov-Smirnov {test.ks:.4f})."
        )
    if count := len(result.pricer.exact_positions_):
        lines.append(
            f"Positions too sharp for the training points: {count:,} of "
            f"{len(result.pricer.book or ()):,}. The GPR figures price them exactly."
        )
    if result.greeks["gpr_delta"].isna().any():
        lines.append(
            "GPR Greeks are blank where the range holds an American exercise boundary, "
            "or no position was learnt."
        )
    return lines


def _texts(values: pd.Series | pd.DataFrame) -> np.ndarray:
    """Numbers with the same decimals: enough for five figures in the largest."""
    size = float(np.nanmax(np.abs(values.to_numpy())))
    decimals = int(np.clip(4 - math.floor(math.log10(size)), 0, 10)) if size else 0
    texts = np.vectorize(lambda value: f"{value:z,.{decimals}f}")(values.to_numpy())
    return np.where(values.isna(), "", texts)


def _table(title: str, header: list[str], names: list[str], *columns: Any) -> TextTable:
    return TextTable(title, header, np.column_stack([names, *columns]).tolist())


def _greeks(greeks: pd.DataFrame) -> TextTable:
    groups = [["value"], ["delta", "gpr_delta"], ["gamma", "gpr_gamma"], ["vega"]]
    return _table(
        "Greeks today, per unit of spot and per 1.00 of volatility",
        ["underlying", "value", "delta", "GPR delta", "gamma", "GPR gamma", "vega"],
        list(greeks.index),
        *(_texts(greeks[group]) for group in groups),
    )


def _scenarios(pnl: pd.DataFrame) -> TextTable:
    if pnl.index.name is None:
        pnl = pnl.set_axis(range(1, len(pnl) + 1))
    title = "P&L by scenario"
    if len(pnl) > _MAX_SCENARIOS:
        title, pnl = f"P&L in the {_MAX_SCENARIOS} worst", pnl.nsmallest(_MAX_SCENARIOS, "gpr")
    header = ["scenario", *(METHODS[method] for method in pnl)]
    return _table(title, header, [str(name) for name in pnl.index], _texts(pnl))


def _by_level(frame: pd.DataFrame, rows: str) -> tuple[list[str], pd.DataFrame]:
    """Column titles, and VaR then ES with a column for each quantile."""
    names, levels = (frame.index.unique(level) for level in (rows, "quantile"))
    columns = [(measure, level) for measure in ("VaR", "ES") for level in levels]
    wide = frame.unstack("quantile").loc[names, columns]
    return [f"{measure} {confidence(level)}" for measure, level in columns], wide


def _risk(result: BookRisk) -> TextTable:
    header, wide = _by_level(result.risk, "method")
    errors = largest_errors(result)
    extras = {"time": [f"{money(1000 * result.seconds[method])} ms" for method in wide.index]}
    if len(errors):
        gaps = [f"{errors[m]:.4%}" if m in errors else "" for m in wide.index]
        extras = {"worst gap": gaps} | extras
    names = [METHODS[method] for method in wide.index]
    return _table("VaR and ES", ["method", *header, *extras], names, _texts(wide), *extras.values())


def _contributions(result: BookRisk) -> TextTable:
    header, wide = _by_level(result.contributions.loc["gpr"], "underlying")
    title = "Contributions by underlying (GPR)"
    return _table(title, ["underlying", *header], list(wide.index), _texts(wide))
