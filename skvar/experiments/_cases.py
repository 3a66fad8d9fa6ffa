"""A study's cases: one for each series, horizon and level, each with a registered name."""

import hashlib
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._levels import confidence
from skvar.core._rows import as_frame, dates_of
from skvar.data._load import LoadedReturns, load_each, load_returns
from skvar.data._returns import known_rows, weighted_assets
from skvar.experiments._study import Study
from skvar.experiments._work import Problem

_FEWEST_BACKTEST_DAYS = 20


@dataclass(frozen=True)
class Case:
    """One series, horizon and level."""

    name: str
    series: str
    data: LoadedReturns
    quantile: float
    horizon: int

    def rows(self) -> pd.DataFrame:
        """What is known at each close."""
        return known_rows(self.data.returns, self.data.weights, self.data.exog)

    def problem(self, study: Study) -> Problem:
        """The rows, split into tuning and backtest days."""
        rows, splits = self.rows(), study.splits
        # The first fold is fitted on half of the tuning days, and must see the tail.
        first_fit = max(math.ceil(1 / self.quantile - 1e-6), splits.folds) + self.horizon
        needed = math.ceil(
            max(
                2 * first_fit / (1 - splits.backtest),
                (_FEWEST_BACKTEST_DAYS + self.horizon) / splits.backtest,
            )
        )
        if len(rows) < needed:
            raise ValueError(
                f"Too few returns to tune and backtest at {confidence(self.quantile)} and horizon "
                f"{self.horizon}: there are {len(rows):,}, and it takes {needed:,}. "
                "Give a longer history or a lower confidence."
            )
        split = math.floor(len(rows) * (1 - splits.backtest) + 1e-9)
        if np.ptp(rows.iloc[:split, 0]) == 0:
            raise ValueError(
                "The returns never vary over the tuning days: there is nothing to fit."
            )
        schedule = splits.model_dump(exclude={"backtest"})
        return Problem(rows, split, self.quantile, self.horizon, study.objective, **schedule)


def fingerprint(rows: pd.DataFrame) -> str:
    """The SHA-256 of the dates and numbers, whatever form the file had."""
    dates = dates_of(rows.index)
    ticks = b"" if dates is None else dates.astype("<M8[us]").tobytes()
    return hashlib.sha256(ticks + rows.to_numpy("<f8").tobytes()).hexdigest()


def load(study: Study, returns: Any, weights: Any, exog: Any) -> dict[str, LoadedReturns]:
    """The study's series by name: the returns given, or else what its files hold."""
    data = study.data
    if data.each and (weights is not None or data.weights is not None):
        raise ValueError("Each column is a series of its own here, so there can be no weights.")
    if returns is not None:
        if data.files or data.columns or data.exog:
            raise ValueError("Give returns, or name files, columns and exog in data; not both.")
        frame, kind = as_frame(returns), data.kind or "returns"
        if kind not in ("returns", "pnl"):
            raise ValueError(f'Returns are of the kind "returns" or "pnl"; got {kind!r}.')
        if data.each:
            return {str(name): _given(frame[[name]].dropna(), None, exog, kind) for name in frame}
        loaded = _given(frame, data.weights if weights is None else weights, exog, kind)
    elif weights is not None or exog is not None:
        raise ValueError("weights and exog go with returns. For files, name them in data.")
    else:
        reading = data.model_dump(include={"columns", "kind", "exog"})
        reading["options"] = data.options
        if data.each:
            return load_each(data.files, **reading)
        loaded = load_returns(data.files, weights=data.weights, **reading)
    return {"portfolio" if loaded.weights is not None else loaded.returns.columns[0]: loaded}


def _given(frame: pd.DataFrame, weights: Any, exog: Any, kind: str) -> LoadedReturns:
    """Returns from Python, in the form that the reader gives them."""
    rows = known_rows(frame, weights, exog)
    dates = dates_of(rows.index)
    index = pd.RangeIndex(len(rows)) if dates is None else pd.DatetimeIndex(dates, name="date")
    if weights is not None:
        frame, weights = weighted_assets(frame, weights)
    frame = frame.set_axis(index).astype(float)
    if weights is None and not isinstance(frame.columns[0], str):
        frame.columns = ["return"]
    frame = frame.rename(columns=str)
    return LoadedReturns(
        returns=frame,
        weights=None if weights is None else pd.Series(weights, index=frame.columns),
        exog=None if exog is None else rows.iloc[:, 1:].set_axis(index),
        kind=kind,
        in_money=kind == "pnl",
        summary=f"{len(frame):,} returns.",
    )


def study_name(study: Study, series: list[str], from_python: bool) -> str:
    """The name given, else that of the files, the returns or the sample."""
    if study.name is not None:
        return study.name
    data = study.data
    if from_python:
        return "returns" if data.each else _slug(series[0])
    stems = [Path(name).name.partition(".")[0] for name in data.files[:3]] or ["sp500"]
    return _slug("-".join(stems + ([] if data.each else (data.columns or [])[:3])))


def plan(study: Study, name: str, series: dict[str, LoadedReturns]) -> list[list[Case]]:
    """The cases, in groups that share a series and horizon, from the lowest confidence up.

    A name that the user chose grows only by what tells its cases apart. One made up here always
    holds the level and horizon, so that changing either does not meet another model's name.
    """
    quantiles, horizons = sorted(set(study.quantile), reverse=True), sorted(set(study.horizon))

    def case(label: str, horizon: int, quantile: float) -> Case:
        words = [name, _slug(label)] if study.data.each else [name]
        if study.name is None or len(quantiles) > 1:
            words.append("var" + confidence(quantile).removesuffix("%"))
        if study.name is None or len(horizons) > 1:
            words.append(f"{horizon}d")
        return Case("-".join(words), label, series[label], quantile, horizon)

    groups = [[case(s, h, q) for q in quantiles] for s in series for h in horizons]
    names = Counter(member.name.casefold() for group in groups for member in group)
    if clash := [g[0].series for g in groups if names[g[0].name.casefold()] > 1]:
        raise ValueError(f"The columns {clash} would share one model name. Rename them.")
    return groups


def _slug(text: str) -> str:
    return re.sub(r"[^\w.]+", "-", text)[:80].strip("-.") or "series"
