"""The last job of a case: choose the champion, refit it, and write the report."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skvar.core._exceptions import is_interrupt
from skvar.data._returns import split_xy
from skvar.evaluation import Comparison, compare
from skvar.experiments._cases import Case, fingerprint
from skvar.experiments._champion import RULE, choose
from skvar.experiments._dates import iso_dates, with_dates
from skvar.experiments._entry import Entry
from skvar.experiments._position import contributions
from skvar.experiments._serving import RECENT_ROWS, Forecaster
from skvar.experiments._work import Problem, reported
from skvar.report import ForecastDisplay, write_report
from skvar.report._style import new_axes, png_bytes


@reported
def conclude(
    case: Case,
    problem: Problem,
    entries: list[Entry],
    standing: str | None,
    floors: list[Any],
    value: float | None,
) -> dict[str, Any]:
    """The case's `record` in plain types, its fitted `model`, and its `files`."""
    ran = {entry.name: entry for entry in entries if entry.error is None}
    comparison = compare(
        {name: entry.forecasts for name, entry in ran.items()},
        quantile=case.quantile,
        horizon=case.horizon,
        baseline=standing if standing in ran else None,
        loss=problem.objective,
    )
    board = pd.DataFrame([{"model": n, **e.scores(), "params": e.params} for n, e in ran.items()])
    board = board.set_index("model").loc[comparison.table.index]
    board.insert(0, "rank", range(1, len(board) + 1))
    board = board.join(comparison.table[["skill", "dm_pvalue", "mcs_pvalue"]])
    choice = choose(
        board[problem.objective], board["coverage_passes"], standing, board["dm_pvalue"]
    )

    forecaster = _refitted(case, problem, ran[choice.name], floors)
    risk = forecaster.risk(problem.rows).iloc[-1]
    doubts = _backtest_doubts(ran[choice.name]) + _warnings_of(entries)
    if not np.allclose(risk, board.loc[choice.name, ["VaR", "ES"]].astype(float), 1e-6, 0):
        doubts.append(
            "The forecast is raised to that of a lower confidence, so as not to cross it."
        )
    record = {
        "champion": choice.name,
        "reason": choice.reason,
        "forecast": {"as_of": iso_dates(problem.rows.index)[-1], **risk.to_dict()},
        "leaderboard": board.reset_index().to_dict("records"),
        "failures": {entry.name: entry.error for entry in entries if entry.error},
        "warnings": doubts,
    }
    try:
        files = {
            "forecasts.png": _picture(ran[choice.name].forecasts),
            "report.html": _report(case, problem, ran, comparison, record, value),
        }
    except Exception as error:  # the model matters more than its pictures
        if is_interrupt(error):
            raise KeyboardInterrupt from None
        files = {}
        doubts.append(f"The report could not be written: {type(error).__name__}: {error}")
    return {"record": record, "model": forecaster, "files": files}


def _backtest_doubts(champion: Entry) -> list[str]:
    """The rule looks at coverage and loss alone, so other tests may reject its choice."""
    if not champion.backtest.coverage_passes:
        return ["EVERY MODEL FAILS COVERAGE. Do not rely on this forecast."]
    if champion.backtest.status == "rejected":
        return [f"The champion's backtest is rejected. {champion.backtest.verdict}"]
    return []


def _warnings_of(entries: list[Entry]) -> list[str]:
    """Each warning once, after the names of the models that gave it."""
    names: dict[str, list[str]] = {}
    for entry in entries:
        for text in entry.warnings:
            names.setdefault(text, []).append(entry.name)
    return [f"{', '.join(models)}: {text}" for text, models in names.items()]


def _refitted(case: Case, problem: Problem, champion: Entry, floors: list[Any]) -> Forecaster:
    rows, data = problem.latest, case.data
    fitted = clone(champion.estimator).fit(*split_xy(with_dates(rows), case.horizon))
    recent = problem.rows.iloc[-RECENT_ROWS:]
    return Forecaster(
        model=champion.model,
        params=champion.params,
        estimators=[*floors, fitted],
        quantile=case.quantile,
        horizon=case.horizon,
        window=problem.window,
        kind=data.kind,
        assets=list(data.returns.columns),
        weights=None if data.weights is None else data.weights.tolist(),
        exog=list(rows.columns[1:]),
        columns=list(rows.columns),
        recent=recent.to_numpy(copy=True),
        recent_dates=recent.index.to_numpy() if isinstance(rows.index, pd.DatetimeIndex) else None,
    )


def _picture(forecasts: pd.DataFrame) -> bytes:
    return png_bytes(ForecastDisplay(forecasts).plot(new_axes()).figure_)


def _report(
    case: Case,
    problem: Problem,
    ran: dict[str, Entry],
    comparison: Comparison,
    record: dict[str, Any],
    value: float | None,
) -> bytes:
    forecast = record["forecast"]
    with tempfile.TemporaryDirectory() as folder:
        return write_report(
            Path(folder) / "report.html",
            {name: entry.forecasts for name, entry in ran.items()},
            quantile=case.quantile,
            horizon=case.horizon,
            title=case.name,
            champion=record["champion"],
            reason=record["reason"],
            rule=RULE,
            next_forecast=pd.Series({key: forecast[key] for key in ("VaR", "ES")}),
            as_of=forecast["as_of"],
            value=value,
            units="money" if case.data.in_money else "fraction",
            data=f"{case.data.summary} Fingerprint {fingerprint(problem.rows)[:12]}.",
            failed=record["failures"],
            parameters={name: entry.params for name, entry in ran.items()},
            contributions=contributions(case.data, case.quantile, case.horizon, forecast),
            returns=problem.rows.iloc[:, 0],
            warnings=record["warnings"],
            backtests={name: entry.backtest for name, entry in ran.items()},
            comparison=comparison,
        ).read_bytes()
