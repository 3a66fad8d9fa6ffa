"""A study's time in the store: one lock, every case, and no run left open."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from skvar.experiments._cases import Case
from skvar.experiments._contest import CaseFailed, Contest, Setting
from skvar.experiments._journal import Workspace
from skvar.experiments._pool import Flow
from skvar.experiments._position import contributions
from skvar.experiments._progress import Progress
from skvar.experiments._results import Outcome, StudyResult
from skvar.experiments._standing import read_forecaster, standing_champion
from skvar.experiments._study import Study, candidates
from skvar.experiments._tracking import close_abandoned
from skvar.experiments.tracking._registry import champion_uri
from skvar.experiments.tracking._store import Store, csv_bytes, open_store, status_after

Drive = Callable[[Iterable[Flow[Any]]], list[Any]]


def run_cases(
    study: Study,
    name: str,
    groups: list[list[Case]],
    drive: Drive,
    *,
    store: str | os.PathLike[str] | None,
    progress: Progress,
    replace: bool,
    reports: dict[str, Path],
) -> StudyResult:
    """Open the store and run the cases. `drive` turns flows into their results."""
    with open_store(store) as opened:
        workspace = Workspace(opened.location, name)
        with workspace.held(lambda: progress.say(f"Waiting for another run of {name} to end.")):
            experiment = opened.experiment(name)
            setting = Setting(
                study, candidates(study), opened, experiment, workspace, progress, replace, reports
            )
            return _execute(setting, name, groups, drive)


def _execute(setting: Setting, name: str, groups: list[list[Case]], drive: Drive) -> StudyResult:
    cases = [case for group in groups for case in group]
    with _no_run_left_open(setting):
        for case in cases:
            standing_champion(setting.store, case, replace=setting.replace)
        ends = drive(_levels(setting, group) for group in groups)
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
