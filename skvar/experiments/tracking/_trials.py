"""The files that show a candidate's tuning: a table, an Optuna study, and two plots."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from skvar.experiments._scoring import CandidateResult, json_params
from skvar.experiments._search_space import Range, Space
from skvar.experiments._tuning import new_study
from skvar.experiments.tracking._store import csv_bytes
from skvar.report._style import BLUE, FAINT, INK, new_axes, png_bytes, styled

_STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED}


def trial_files(result: CandidateResult, space: Space) -> dict[str, bytes]:
    """The files by name. There are no plots without two trials to compare."""
    rows = [
        {"state": t.state, "folds": len(t.losses), "loss": t.loss, "error": t.error}
        | json_params(t.params)
        for t in result.trials
    ]
    files = {"trials.csv": csv_bytes(pd.DataFrame(rows).rename_axis("trial"))}
    with tempfile.TemporaryDirectory() as folder, styled():
        journal = Path(folder) / "optuna.journal"
        study = _study(result, space, journal)
        files[journal.name] = journal.read_bytes()
        if len(result.trials) > 1 and result.error is None:
            files["optimization_history.png"] = _history(result)
            files["param_importances.png"] = _importances(study, result.name)
    return files


def _study(result: CandidateResult, space: Space, journal: Path) -> optuna.Study:
    points = [json_params(trial.params) for trial in result.trials]
    distributions = {
        key: _distribution(dimension, [point[key] for point in points if key in point])
        for key, dimension in space.items()
    }
    study = new_study(
        study_name=result.name, storage=JournalStorage(JournalFileBackend(str(journal)))
    )
    study.add_trials(
        optuna.trial.create_trial(
            state=_STATES.get(trial.state, TrialState.FAIL),
            value=trial.loss if trial.state == "complete" else None,
            params=point,
            distributions={key: distributions[key] for key in point},
            intermediate_values=dict(enumerate(trial.losses)),
        )
        for trial, point in zip(result.trials, points, strict=True)
    )
    return study


def _distribution(dimension: Range | list[Any], tried: list[Any]) -> Any:
    """A dimension with readable values, and room for a default that lies outside it."""
    if isinstance(dimension, Range) and all(type(value) in (int, float) for value in tried):
        low, high = min(dimension.low, *tried), max(dimension.high, *tried)
        if dimension.whole and all(type(value) is int for value in tried):
            return IntDistribution(int(low), int(high), log=dimension.log and low > 0)
        return FloatDistribution(low, high, log=dimension.log and low > 0)
    offered = [json_params({"": v})[""] for v in dimension] if isinstance(dimension, list) else []
    return CategoricalDistribution(list(dict.fromkeys(offered + tried)))


def _history(result: CandidateResult) -> bytes:
    losses = np.array([trial.loss for trial in result.trials])
    axes, stopped = new_axes(6, 3), np.flatnonzero(np.isnan(losses))
    axes.plot(losses, "o", color=BLUE, label="trial")
    axes.plot(np.fmin.accumulate(losses), drawstyle="steps-post", color=INK, label="best so far")
    if len(stopped):
        top = np.full(len(stopped), np.nanmax(losses))
        axes.plot(stopped, top, "x", color=FAINT, label="stopped early")
    axes.set(title=f"{result.name}: loss on the tuning days", xlabel="trial (0 is the defaults)")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return png_bytes(axes.figure)


def _importances(study: optuna.Study, name: str) -> bytes:
    # Most trials are pruned, so compare them all on the first fold, which each has run.
    trials = [
        optuna.trial.create_trial(
            value=t.intermediate_values[0], params=t.params, distributions=t.distributions
        )
        for t in study.trials
        if t.intermediate_values
    ]
    shares: dict[str, float] = {}
    if len({trial.value for trial in trials}) > 1:
        study = new_study()
        study.add_trials(trials)
        evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=0.3)
        shares = optuna.importance.get_param_importances(study, evaluator=evaluator)
    axes = new_axes(6, 3)
    axes.barh(list(shares)[::-1], list(shares.values())[::-1], color=BLUE, height=0.6)
    label = "importance in the first fold (PED-ANOVA)" if shares else "all trials had the same loss"
    axes.set(title=f"{name}: which parameters matter", xlabel=label, xlim=(0, 1))
    return png_bytes(axes.figure)
