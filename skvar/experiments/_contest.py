"""One case from start to end: tune and backtest each model, then register the champion."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.base import clone

from skvar.evaluation import BacktestResult
from skvar.experiments._cases import Case, fingerprint
from skvar.experiments._catalogue import RECOMMENDED
from skvar.experiments._conclusion import conclude
from skvar.experiments._dates import iso_dates
from skvar.experiments._entry import Entry, tuned_entry
from skvar.experiments._journal import Workspace, digest
from skvar.experiments._package import package
from skvar.experiments._pool import Call, Flow
from skvar.experiments._progress import Progress, steps_per_case
from skvar.experiments._serving import Forecaster
from skvar.experiments._space import Candidate, describe
from skvar.experiments._standing import standing_champion
from skvar.experiments._study import Study
from skvar.experiments._tracking import Tracker
from skvar.experiments._tuning import tune
from skvar.experiments._work import backtest_model
from skvar.experiments.tracking._registry import champion_version, register
from skvar.experiments.tracking._store import Store, versions


class CaseFailed(ValueError):
    """A case has no champion. The study's other cases go on."""


@dataclass(frozen=True)
class Setting:
    """What the cases of a study share."""

    study: Study
    candidates: list[Candidate]
    store: Store
    experiment: str
    workspace: Workspace
    progress: Progress
    replace: bool
    reports: dict[str, Path]


class Contest:
    """The flow of one case."""

    def __init__(self, setting: Setting, case: Case) -> None:
        self._setting, self._case, study = setting, case, setting.study
        try:
            self._problem = case.problem(study)
        except ValueError as error:
            raise CaseFailed(error) from None
        self._candidates = [
            c.at(case.quantile, case.horizon, study.seed) for c in setting.candidates
        ]
        self._params = self._describe()
        models = [(c.name, describe(c.estimator), describe(c.space)) for c in self._candidates]
        inputs = digest(self._params, models, versions(), study.quantile, study.value)
        self._journal = setting.workspace.journal(case.name, inputs)

    def _describe(self) -> dict[str, Any]:
        case, study, rows = self._case, self._setting.study, self._problem.rows
        dates = iso_dates(rows.index[[0, self._problem.split - 1, -1]])
        data = {
            "series": case.series,
            "kind": case.data.kind,
            "columns": list(case.data.returns.columns) + list(rows.columns[1:]),
            "weights": None if case.data.weights is None else case.data.weights.tolist(),
            "rows": len(rows),
            **dict(zip(("first", "tuned_until", "last"), dates, strict=True)),
            "fingerprint": fingerprint(rows),
        }
        return (
            {"quantile": case.quantile, "horizon": case.horizon}
            | study.model_dump(include={"seed", "trials", "objective"})
            | {f"data.{key}": value for key, value in data.items()}
            | {f"splits.{key}": value for key, value in study.splits}
        )

    def run(self, floors: list[Any]) -> Flow[dict[str, Any]]:
        """The record of the case. `floors` are the fitted champions of lower confidences."""
        setting, case, journal = self._setting, self._case, self._journal
        record = journal.get("record")
        # The store may have been emptied since the journal was written.
        if record and champion_version(setting.store, case.name) is not None:
            setting.progress.advance(case.name, steps_per_case(setting.study))
            return record
        if journal.resumed:
            setting.progress.say(f"Resuming {case.name}.")
        tracker = Tracker(
            setting.store, setting.experiment, journal, setting.workspace.owner, self._params
        )
        tracker.start(case.name)
        try:
            record = yield from self._decide(tracker, floors)
        except CaseFailed:
            tracker.end("FAILED")
            raise
        tracker.end("FINISHED")
        journal.put("record", record)
        setting.progress.advance(f"{case.name} registered")
        setting.progress.milestone(f"{case.name}: registered version {record['version']}")
        return record

    def _decide(self, tracker: Tracker, floors: list[Any]) -> Flow[dict[str, Any]]:
        setting, case = self._setting, self._case
        previous, holder = self._holder(tracker)
        entries = yield [self._enter(candidate, tracker) for candidate in self._candidates]
        standing = yield from self._standing(holder, entries, tracker)
        if all(entry.error for entry in entries):
            causes = "".join(f"\n  {entry.name}: {entry.error}" for entry in entries)
            raise CaseFailed(f"EVERY MODEL FAILED, so nothing was registered.{causes}")

        end = yield Call(
            partial(conclude, case, self._problem, entries, standing, floors, setting.study.value)
        )
        if "error" in end:
            raise CaseFailed(f"Nothing was registered: {end['error']}")
        try:
            content = end["model"].to_bytes()
        except ValueError as error:
            raise CaseFailed(f"Nothing was registered: {error}") from None
        record = end["record"]  # the refit's own warnings repeat those of the backtest
        if holder is not None and holder.is_ahead_of(self._problem.rows):
            record["warnings"].append(f"These data end before those of version {previous}.")
        champion = next(entry for entry in entries if entry.name == record["champion"])
        tracker.log_conclusion(champion, record, end["files"])
        report = setting.reports.get(case.name) if "report.html" in end["files"] else None
        if report is not None:
            report.write_bytes(end["files"]["report.html"])

        if self._holder(tracker)[0] != previous:
            raise CaseFailed("The champion was changed during this run, and is left as it is.")
        tags = {"as_of": str(record["forecast"]["as_of"])}
        tags["fingerprint"] = self._params["data.fingerprint"]
        version = register(
            setting.store, tracker.run_id, case.name, package(case, champion, content, tags)
        )
        return record | {
            "version": version,
            "run_id": tracker.run_id,
            "report": report and str(report),
        }

    def _holder(self, tracker: Tracker) -> tuple[int, Forecaster | None]:
        """The version and model that stood before this case, which may since have replaced them."""
        store, journal = self._setting.store, self._journal
        current = champion_version(store, self._case.name)
        if current is None or current.run_id != tracker.run_id:
            journal.put("standing", 0 if current is None else int(current.version))
        return standing_champion(
            store, self._case, replace=self._setting.replace, number=journal.get("standing")
        )

    def _standing(
        self, holder: Forecaster | None, entries: list[Entry], tracker: Tracker
    ) -> Flow[str | None]:
        """The standing champion's name among the entries, to which it is added if it is new."""
        if holder is None:
            return next((entry.name for entry in entries if entry.model == RECOMMENDED), None)
        case, name = self._case, holder.model
        rival = Candidate(name, clone(holder.estimators[-1]), {})
        estimator = rival.at(case.quantile, case.horizon, self._setting.study.seed).estimator
        for entry in sorted(entries, key=lambda entry: entry.name != name):
            if describe(entry.estimator) == describe(estimator):
                return entry.name
        if any(entry.name == name for entry in entries):
            name += " (standing)"
        entry = yield from self._backtest(Entry(name, holder.model, estimator, holder.params))
        tracker.log_entry(entry)
        entries.append(entry)
        return name

    def _enter(self, candidate: Candidate, tracker: Tracker) -> Flow[Entry]:
        study, progress = self._setting.study, self._setting.progress
        doing = f"{self._case.name}: {candidate.name}"
        trials = yield from tune(
            candidate,
            self._problem,
            self._journal,
            count=study.trials,
            seed=study.seed,
            on_trial=partial(progress.advance, doing),
        )
        entry = tuned_entry(candidate, trials)
        if entry.error is None:
            entry = yield from self._backtest(entry)
        tracker.log_entry(entry)
        progress.advance(doing, study.trials - len(trials) + 1)
        progress.milestone(f"{doing} {'failed' if entry.error else 'tuned and backtested'}")
        return entry

    def _backtest(self, entry: Entry) -> Flow[Entry]:
        problem = self._problem
        key = f"backtest {entry.name} {digest(describe(entry.estimator))}"
        result = yield from self._journal.once(
            key, partial(backtest_model, problem, entry.estimator)
        )
        entry = replace(entry, warnings=entry.warnings + result["warnings"])
        if "error" in result:
            return replace(entry, error=result["error"])
        days = problem.rows.index[problem.split + problem.horizon - 1 :]
        forecasts = pd.DataFrame(result["forecasts"], index=days.rename(days.name or "row"))
        forecasts.attrs = result["attrs"]
        tests = pd.DataFrame(result["backtest"]["tests"]).rename_axis("test")
        backtest = BacktestResult(**result["backtest"] | {"tests": tests})
        return replace(entry, forecasts=forecasts, backtest=backtest, forecast=result["forecast"])
