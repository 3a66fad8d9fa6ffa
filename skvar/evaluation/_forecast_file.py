"""Read forecasts made elsewhere, and bring them to skvar's conventions or say why not."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skvar.core._checks import row_label
from skvar.core._exceptions import DataWarning
from skvar.core._levels import confidence
from skvar.data._table import Table
from skvar.evaluation import _mistakes
from skvar.evaluation._columns import Model, find_columns, holds_losses, holds_returns, role
from skvar.evaluation._mistakes import ABSURD_SIZE, ODD_SIZE

_DEFAULT_QUANTILE = 0.01


@dataclass(frozen=True)
class Layout:
    """What the user said about the file. Whatever is None or empty is detected."""

    pnl: str | None = None
    var: Sequence[str] = ()
    es: Sequence[str] = ()
    pit: str | None = None
    quantile: float | None = None
    horizon: int = 1
    scale: float | None = None
    shift: int | None = None


@dataclass(frozen=True)
class Forecasts:
    """One model: its complete rows, and the forecast that still awaits its outcome, if any."""

    frame: pd.DataFrame
    quantile: float
    upcoming: pd.Series | None


@dataclass(frozen=True)
class ForecastFile:
    """The models by VaR column, a line on what was read, and the units of the P&L if plain."""

    models: dict[str, Forecasts]
    summary: str
    units: str | None


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def read_forecasts(table: Table, layout: Layout) -> ForecastFile:
    """Each model's `realized`, `VaR`, and `ES` and `pit` where it has them."""
    pnl, found, unpaired = find_columns(table, layout.pnl, layout.var, layout.es)
    models = _at_level(found, layout)
    for name in unpaired:
        _warn(f"{name!r} is not tested: it needs a VaR of the same model and level (see --es).")
    pit = _pit_column(table, layout, len(models))
    names = [pnl, pit, *(name for model in models for name in (model.var, model.es))]
    rows = table.frame([name for name in dict.fromkeys(names) if name])
    realized = _outcomes(rows[pnl], layout.horizon)
    if holds_losses(pnl) and any(rows[model.var].median() < 0 for model in models):
        _warn(
            f"By its name, {pnl!r} shows a loss as positive, yet the VaR is negative. "
            "If its losses are negative too, the tests are of the wrong tail: rename it 'pnl'."
        )
    read = {model.var: _forecasts(rows, realized, model, pit, layout) for model in models}

    described = "; ".join(_describe(model, read[model.var], layout) for model in models)
    if pit:
        described += f"; probability transforms in {pit!r}"
    others = (name for name in table.columns if name not in {*names, table.date_column})
    if unused := [name for name in others if table.is_numeric(name)]:
        described += f"; not used: {', '.join(unused[:5])}{', ...' * (len(unused) > 5)}"
    known = realized.dropna().index
    span = f"from {row_label(known[0])} to {row_label(known[-1])}"
    summary = (
        f"Read {table.name}: {len(known):,} rows "
        f"{span if table.date_column else 'without dates, taken as oldest first'}; "
        f"{'losses' if holds_losses(pnl) else 'P&L'} in {pnl!r}; {described}."
    )
    largest_var = max(model.frame["VaR"].median() for model in read.values())
    if table.has_percent(pnl):
        return ForecastFile(read, summary, "fraction")
    if largest_var >= 0.25:
        return ForecastFile(read, summary, "money")
    # Small numbers under a name like "P&L" may be millions.
    return ForecastFile(read, summary, "fraction" if holds_returns(pnl) else None)


def _describe(model: Model, read: Forecasts, layout: Layout) -> str:
    text = f"{confidence(read.quantile)} VaR in {model.var!r}"
    if not (model.quantile or layout.quantile):
        text += " (level assumed)"
    return f"{text} with ES in {model.es!r}" if "ES" in read.frame else text


def _at_level(models: list[Model], layout: Layout) -> list[Model]:
    """With a level asked for, leave out the columns whose names state another."""
    level = layout.quantile
    if level is None:
        return models
    other = [m for m in models if m.quantile and not math.isclose(m.quantile, level)]
    if layout.var:
        for model in other:
            _warn(
                f"{model.var!r} is named for another level, but is tested at {confidence(level)}."
            )
        return models
    if len(other) == len(models):
        raise ValueError(
            f"By their names, none of {[model.var for model in models]} is a {confidence(level)} "
            "VaR. Leave out --confidence, or insist on a column with --var."
        )
    return [model for model in models if model not in other]


def _pit_column(table: Table, layout: Layout, models: int) -> str | None:
    if layout.pit is not None:
        if models > 1:
            raise ValueError("--pit belongs to one model: choose its column with --var.")
        return table.require(layout.pit)
    named = [name for name in table.columns if role(name) == "pit" and table.is_numeric(name)]
    if len(named) == 1 and sum(role(name) == "var" for name in table.columns) == models == 1:
        return named[0]
    for name in named:
        _warn(f"{name!r} is not tested, as its model is unclear: use --pit and --var.")
    return None


def _outcomes(column: pd.Series, horizon: int) -> pd.Series:
    realized = -column if holds_losses(str(column.name)) else column
    values = realized.dropna().to_numpy()
    if not len(values):
        raise ValueError(f"{column.name!r} holds no numbers.")
    if _mistakes.never_loses(values):
        _warn(f"{column.name!r} never shows a loss. Is it a value rather than a P&L?")
    overlap = _mistakes.overlaps(values)
    if overlap and horizon == 1:
        _warn(
            f"Neighbouring rows of {column.name!r} move together, as multi-day or cumulative P&L "
            "does. If each spans several rows, give --horizon, or the tests will reject too often."
        )
    if overlap is False and horizon > 1:
        _warn(
            f"The rows of {column.name!r} do not seem to overlap. Multi-day VaR must meet "
            "multi-day P&L; if it does, and the periods follow one another, leave out --horizon."
        )
    return realized


def _as_losses(column: pd.Series) -> pd.Series:
    negative, positive = int((column < 0).sum()), int((column > 0).sum())
    if min(negative, positive) > 0.2 * (negative + positive):
        raise ValueError(
            f"{column.name!r} is positive on {positive:,} rows and negative on {negative:,}, "
            "which no VaR or ES is. Give it one sign, or name other columns with --var and --es."
        )
    if negative > positive:
        _warn(f"{column.name!r} is negative, so its sign was changed to show losses positive.")
        column = -column
    if (column < 0).any():
        _warn(
            f"{column.name!r} has the other sign on {min(negative, positive)} of its rows, "
            f"first at {row_label((column < 0).idxmax())}. There it is taken to promise a gain."
        )
    return column


def _forecasts(
    rows: pd.DataFrame, realized: pd.Series, model: Model, pit: str | None, layout: Layout
) -> Forecasts:
    quantile = layout.quantile or model.quantile or _DEFAULT_QUANTILE
    given = {"VaR": model.var, "ES": model.es}
    risk = pd.DataFrame({key: _as_losses(rows[name]) for key, name in given.items() if name})
    risk *= layout.scale or 1.0
    # One more row, for the forecast that a shift moves past the end.
    risk = risk.reset_index(drop=True).reindex(range(len(rows) + 1)).shift(layout.shift or 0)
    following = risk.iloc[np.flatnonzero(realized.notna())[-1] + 1]

    frame = risk.iloc[:-1].set_axis(rows.index).assign(realized=realized)
    frame = _complete_rows(frame, model.var, quantile)
    if model.es and (problem := _es_problem(frame)):
        _warn(f"{model.es!r} is not tested: {problem}.")
        frame, following = frame.drop(columns="ES"), following.drop("ES")
    if pit:
        frame["pit"] = rows[pit]
    _check_fit(frame, model, quantile, layout)
    return Forecasts(frame, quantile, following if pd.notna(following["VaR"]) else None)


def _complete_rows(frame: pd.DataFrame, name: str, quantile: float) -> pd.DataFrame:
    present = frame[["realized", "VaR"]].notna()
    complete = present.all(axis=1)
    needed = math.ceil(1 / quantile - 1e-9)
    if complete.sum() < needed:
        raise ValueError(
            f"{name!r} has {complete.sum()} rows with a P&L. Testing {confidence(quantile)} VaR "
            f"takes at least {needed:,}, to expect one exception."
        )
    # Rows after the last outcome hold forecasts that cannot be judged yet.
    lacking = ~complete & present["realized"][::-1].cummax()[::-1]
    if lacking.any():
        _warn(
            f"Left out {lacking.sum():,} of the rows of {name!r} for lack of P&L or VaR, "
            f"first at {row_label(lacking.idxmax())}."
        )
    return frame[complete]


def _es_problem(frame: pd.DataFrame) -> str | None:
    var, es = frame["VaR"], frame["ES"]
    if es.isna().any():
        return f"it is missing at {row_label(es.isna().idxmax())}"
    if es.median() > ABSURD_SIZE * var.median() > 0 or es.median() < var.median() / ABSURD_SIZE:
        return "it seems to be in other units than its VaR"
    below = es < var - 1e-9 * var.abs()
    if below.any():
        return f"it is below its VaR on {below.sum():,} rows, first at {row_label(below.idxmax())}"
    return None


def _check_fit(frame: pd.DataFrame, model: Model, quantile: float, layout: Layout) -> None:
    realized, var = frame["realized"].to_numpy(), frame["VaR"].to_numpy()
    _check_size(_mistakes.size_ratio(realized, var, quantile), model.var, layout)
    if layout.horizon == 1:
        _check_timing(_mistakes.reaction_lag(realized, var), model.var, layout.shift)
    apart = slice(None, None, layout.horizon)
    assumed = layout.quantile is None and model.quantile is None
    if assumed and (likelier := _mistakes.likelier_quantile(realized[apart], var[apart], quantile)):
        _warn(
            f"{model.var!r} is tested as {confidence(quantile)} VaR, but its exceptions fit "
            f"{confidence(likelier)} better. If that is its level, give --confidence."
        )


def _check_size(ratio: float, name: str, layout: Layout) -> None:
    factor = max(ratio, 1 / ratio)
    if factor <= ODD_SIZE:
        return
    size = f"{name!r} is {_mistakes.size_words(ratio)}"
    if factor <= ABSURD_SIZE or layout.scale is not None:
        _warn(f"{size} than the P&L suggests. Are both for the same horizon and in the same units?")
        return
    raise ValueError(
        f"{size} than the P&L suggests, so they seem to be in different units. Give the factor "
        f"that puts VaR and ES in the units of the P&L, perhaps --scale "
        f"{10.0 ** -round(math.log10(ratio)):g}; --scale 1 tests them as they are."
    )


def _check_timing(lag: int, name: str, shift: int | None) -> None:
    fix = f"--shift {(shift or 0) + 1 - lag}"
    if lag == 2:
        _warn(
            f"{name!r} rises two rows after a large move instead of one, so it may be dated a day "
            f"late. If so, give {fix}."
        )
    if lag == 0:
        finding = (
            f"{name!r} rises on the very row of a large move, so it seems to be shifted by a day: "
            "dated by the close at which it was computed, when that day's P&L was already known."
        )
        if shift is None:
            raise ValueError(
                f"{finding} Give {fix} to test it against the next row, or --shift 0 to keep it."
            )
        _warn(finding)
