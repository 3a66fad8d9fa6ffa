"""Tuning one model. Optuna proposes; trials run as jobs, one after another."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from skvar.experiments._entry import Trial
from skvar.experiments._journal import Journal, digest
from skvar.experiments._pool import Flow
from skvar.experiments._space import Candidate, Range, Space, describe
from skvar.experiments._work import Problem, score_trial

_RANDOM_TRIALS = 5
_TRIALS_BEFORE_PRUNING = 3
# A small space runs out of new points: give up after this many repeats in a row.
_REPEATS = 25


def tune(
    candidate: Candidate,
    problem: Problem,
    journal: Journal,
    *,
    count: int,
    seed: int,
    on_trial: Callable[[], None],
) -> Flow[list[Trial]]:
    """Run up to `count` different trials, the first with the model's defaults."""
    # The backtest days are cut off here, so that no trial can see them.
    problem = replace(problem, rows=problem.rows.iloc[: problem.split])
    search = _Search(candidate.space, seed)
    trials: list[Trial] = []
    params: dict[str, Any] | None = candidate.defaults()
    while params is not None:
        job = partial(score_trial, problem, candidate.build(params), _bars(trials))
        key = f"trial {candidate.name} {len(trials)} {digest(describe(params))}"
        trials.append(_trial(params, (yield from journal.once(key, job)), problem.folds))
        search.tell(trials[-1])
        on_trial()
        params = search.ask() if len(trials) < count else None
    return trials


def _trial(params: dict[str, Any], result: dict[str, Any], folds: int) -> Trial:
    if "error" in result:
        return Trial(params, "failed", [], result["error"])
    return Trial(
        params, "complete" if len(result["losses"]) == folds else "pruned", result["losses"]
    )


def _bars(trials: list[Trial]) -> list[float]:
    """The median rule: a trial stops at a fold where it is behind most complete trials."""
    complete = [trial.losses[:-1] for trial in trials if trial.state == "complete"]
    return np.median(complete, axis=0).tolist() if len(complete) >= _TRIALS_BEFORE_PRUNING else []


class _Search:
    """A seeded TPE sampler that never proposes a point twice. It sees choices by position."""

    def __init__(self, space: Space, seed: int) -> None:
        self._space = space
        self._distributions = {key: _distribution(dimension) for key, dimension in space.items()}
        self._seen: set[str] = set()
        self._asked: optuna.Trial | None = None
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=_RANDOM_TRIALS)
        self._study = optuna.create_study(sampler=sampler)
        optuna.logging.set_verbosity(verbosity)
        self._random = optuna.samplers.RandomSampler(seed=seed)

    def ask(self) -> dict[str, Any] | None:
        """New parameters, or None if there seem to be none left."""
        learner = self._study.sampler
        try:
            for _ in range(_REPEATS):
                self._asked = self._study.ask(self._distributions)
                params = {key: self._value(key, self._asked.params[key]) for key in self._space}
                if describe(params) not in self._seen:
                    return params
                self._study.tell(self._asked, state=TrialState.FAIL)
                # Having learnt nothing new, TPE would only repeat itself.
                self._study.sampler = self._random
            return None
        finally:
            self._study.sampler = learner

    def tell(self, trial: Trial) -> None:
        """Learn from the trial last asked for, or from the defaults."""
        self._seen.add(describe(trial.params))
        asked = self._asked or self._enqueued(trial.params)
        if asked is None:
            return
        for fold, loss in enumerate(trial.losses):
            asked.report(loss, fold)
        if trial.state == "complete":
            self._study.tell(asked, trial.loss)
        else:
            state = TrialState.PRUNED if trial.state == "pruned" else TrialState.FAIL
            self._study.tell(asked, state=state)

    def _enqueued(self, params: dict[str, Any]) -> optuna.Trial | None:
        """The defaults as a trial, unless they lie outside the space."""
        point: dict[str, Any] = {}
        for key, value in params.items():
            dimension = self._space[key]
            if isinstance(dimension, list):
                choices = [describe(choice) for choice in dimension]
                point[key] = choices.index(describe(value)) if describe(value) in choices else None
            elif type(value) is (int if dimension.whole else float):
                point[key] = value if dimension.low <= value <= dimension.high else None
            if point.get(key) is None:
                return None
        self._study.enqueue_trial(point)
        return self._study.ask(self._distributions)

    def _value(self, key: str, drawn: Any) -> Any:
        dimension = self._space[key]
        return dimension[drawn] if isinstance(dimension, list) else drawn


def _distribution(dimension: Range | list[Any]) -> Any:
    if isinstance(dimension, list):
        return CategoricalDistribution(range(len(dimension)))
    if dimension.whole:
        return IntDistribution(int(dimension.low), int(dimension.high), log=dimension.log)
    return FloatDistribution(dimension.low, dimension.high, log=dimension.log)
