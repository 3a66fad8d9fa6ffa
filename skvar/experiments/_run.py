"""Running a study."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from skvar.core._checks import check_count
from skvar.core._exceptions import SkvarWarning
from skvar.experiments import _trust
from skvar.experiments._cases import Case, load, plan, study_name
from skvar.experiments._contest import CaseFailed, Contest, Setting, steps_per_case
from skvar.experiments._journal import Workspace
from skvar.experiments._pool import Driver, Flow, workers
from skvar.experiments._position import check_value, contributions
from skvar.experiments._progress import showing_progress
from skvar.experiments._registry import champion_uri
from skvar.experiments._results import Outcome, StudyResult
from skvar.experiments._standing import read_forecaster, standing_champion
from skvar.experiments._store import Store, csv_bytes, open_store, status_after
from skvar.experiments._study import Study, candidates, read_study
from skvar.experiments._tracking import close_abandoned


def run_study(
    study: Study | str | os.PathLike[str] | None = None,
    returns: Any = None,
    *,
    weights: Any = None,
    exog: Any = None,
    store: str | os.PathLike[str] | None = None,
    reports: str | os.PathLike[str] | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    replace: bool = False,
    progress: bool = False,
) -> StudyResult:
    """Tune and backtest models, log them to MLflow, and register the champion.

    After an interruption, the same call goes on from the last finished trial.

    Parameters
    ----------
    study : Study or path, optional
        The settings, or a TOML file of them.
    returns, weights, exog : optional
        As in `make_xy`, in place of the study's files.
    store : path or str, optional
        A folder or tracking address. Default: `MLFLOW_TRACKING_URI`, else `./mlruns`.
    reports : path, optional
        A folder for copies of the HTML reports, or an `.html` file for a study's only report.
    n_jobs : int
        Local processes. The results do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, to do the work there instead.
    replace : bool
        Take over a registered name that forecasts other data, another level or another horizon.
    progress : bool
        Show progress on standard error.
    """
    if isinstance(study, str | os.PathLike):
        study = read_study(study)
    study = Study() if study is None else study
    if not isinstance(study, Study):
        raise TypeError(f"The first argument is a Study or its file; got {type(study).__name__}.")
    check_count(n_jobs, "n_jobs")
    models = candidates(study)
    for name, model in study.models.items():
        if not isinstance(model, str):  # better now than after all the work
            _trust.dumps(name, {"estimator": model})

    series = load(study, returns, weights, exog)
    for data in series.values():
        check_value(study.value, data)
    name = study_name(study, list(series), returns is not None)
    groups = plan(study, name, series)
    cases = [case for group in groups for case in group]
    if len(series) == 1:
        for case in cases:
            case.problem(study)
    paths = _report_paths(reports, cases)

    with (
        showing_progress(len(cases) * steps_per_case(study), shown=progress) as shown,
        threadpool_limits(1),
        workers(n_jobs, scheduler) as (executor, width),
    ):
        shown.say(_what_was_read(series))
        with open_store(store) as opened:
            workspace = Workspace(opened.location, name)
            with workspace.held(lambda: shown.say(f"Waiting for another run of {name} to end.")):
                setting = Setting(
                    study, models, opened, opened.experiment(name), workspace, shown, replace, paths
                )
                result = _execute(setting, name, groups, Driver(executor), width)
    _warn(result)
    return result


def _execute(
    setting: Setting, name: str, groups: list[list[Case]], driver: Driver, width: int
) -> StudyResult:
    cases = [case for group in groups for case in group]
    with _no_run_left_open(setting):
        for case in cases:
            standing_champion(setting.store, case, replace=setting.replace)
        # With a case to spare, the workers have work while the driver writes to the store.
        under_way = width + (width > 1)
        ends = driver.run((_levels(setting, group) for group in groups), under_way)
        by_name = {key: end for group in ends for key, end in group.items()}
        failures = {key: end for key, end in by_name.items() if isinstance(end, str)}
        outcomes = [end for end in by_name.values() if isinstance(end, Outcome)]
        result = StudyResult(name, str(setting.store.location), outcomes, failures)
        if outcomes and len(cases) > 1:
            _log_summary(setting, result)
    for case in cases:
        setting.workspace.discard(case.name)
    if not outcomes:
        raise ValueError("\n".join(f"{key}: {cause}" for key, cause in list(failures.items())[:5]))
    return result


@contextmanager
def _no_run_left_open(setting: Setting) -> Iterator[None]:
    """Close what a killed run left open, and whatever this one would."""
    place = (setting.store, setting.experiment, setting.workspace.owner)
    close_abandoned(*place, "KILLED")
    try:
        yield
    except BaseException as error:
        with suppress(Exception):  # the store itself may be what failed
            close_abandoned(*place, status_after(error))
        if not isinstance(error, ValueError):
            setting.progress.say("Finished work is kept: the same command goes on from here.")
        raise


def _levels(setting: Setting, group: list[Case]) -> Flow[dict[str, Outcome | str]]:
    """The outcome, or the cause of failure, of each level of one series and horizon."""
    ends: dict[str, Outcome | str] = {}
    floors: list[Any] = []
    for case in group:
        try:
            record = yield from Contest(setting, case).run(floors)
        except CaseFailed as error:
            ends[case.name] = str(error)
            continue
        ends[case.name] = _outcome(case, record)
        if case is not group[-1]:
            floors = _estimators(setting.store, case.name, record["version"])
    return ends


def _estimators(store: Store, name: str, version: int) -> list[Any]:
    return read_forecaster(store, store.client.get_model_version(name, str(version))).estimators


def _outcome(case: Case, record: dict[str, Any]) -> Outcome:
    stored = dict(record, leaderboard=pd.DataFrame(record["leaderboard"]).set_index("model"))
    stored["report"] = record["report"] and Path(record["report"])
    return Outcome(
        **stored,
        name=case.name,
        series=case.series,
        quantile=case.quantile,
        horizon=case.horizon,
        in_money=case.data.in_money,
        contributions=contributions(case.data, case.quantile, case.horizon, record["forecast"]),
        model_uri=champion_uri(case.name),
    )


def _log_summary(setting: Setting, result: StudyResult) -> None:
    store, summary = setting.store, result.summary
    with store.run(result.name, "summary", {"skvar.owner": setting.workspace.owner}) as run_id:
        ratios = {f"loss_ratio.{model}": ratio for model, ratio in summary["loss_ratio"].items()}
        counts = {"registered": len(result.outcomes), "failed": len(result.failures)}
        store.log(run_id, metrics=ratios | counts)
        tables = {"summary.csv": summary, "champions.csv": result.champions}
        store.log_files(run_id, {name: csv_bytes(table) for name, table in tables.items()})


def _report_paths(reports: str | os.PathLike[str] | None, cases: list[Case]) -> dict[str, Path]:
    if reports is None:
        return {}
    place = Path(reports)
    if place.suffix.lower() not in (".html", ".htm"):
        paths = {case.name: place / f"{case.name}-report.html" for case in cases}
    elif len(cases) == 1:
        paths = {cases[0].name: place}
    else:
        raise ValueError(f"This study has {len(cases)} reports, so name a folder, not {place}.")
    folder = paths[cases[0].name].parent
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"Cannot write the report in {folder.resolve()}.")
    return paths


def _what_was_read(series: dict[str, Any]) -> str:
    first, *others = series.values()
    return f"Read {len(series)} series." if others else first.summary


def _warn(result: StudyResult) -> None:
    doubts = [f"{name}: {cause}" for name, cause in result.failures.items()]
    for outcome in result.outcomes:
        where = f"{outcome.name}: " if len(result.outcomes) + len(result.failures) > 1 else ""
        doubts += [f"{where}{name} failed: {cause}" for name, cause in outcome.failures.items()]
        doubts += [where + text for text in outcome.warnings]
    for text in doubts:
        warnings.warn(text, SkvarWarning, stacklevel=3)
