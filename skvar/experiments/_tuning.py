"""Tuning one candidate: Optuna proposes parameters, and the trials run one after another.

Optuna's sampler is used, but not its storage or its pruner:

- A stored study does not keep the sampler's random state, so a resumed search would differ from
  an unbroken one. Instead, the trials in the checkpoint are replayed to a new, seeded sampler.
- `MedianPruner` judges a trial by its lowest loss so far, which suits a learning curve. Folds are
  different periods, so one calm fold would save a poor trial from being pruned in later ones.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from skvar.experiments._catalogue import RECOMMENDED
from skvar.experiments._scoring import CandidateResult, Scorer, TrialResult, json_params
from skvar.experiments._search_space import Candidate, Range, Space, full_repr

_RANDOM_TRIALS = 5
_TRIALS_BEFORE_PRUNING = 3
# A small space runs out of new points: give up after this many repeats in a row.
_REPEATS = 25


def tune(
    candidate: Candidate, scorer: Scorer, *, count: int, seed: int, on_trial: Callable[[], None]
) -> CandidateResult:
    """The best of up to `count` different trials. The first trial is the model's defaults."""
    search = _Search(candidate.space, seed)
    trials: list[TrialResult] = []
    params: dict[str, Any] | None = candidate.defaults()
    while params is not None:
        trials.append(scorer.trial(candidate, params, _pruning_thresholds(trials)))
        search.tell(trials[-1])
        on_trial()
        params = search.ask() if len(trials) < count else None
    return _best(candidate, trials)


def _pruning_thresholds(trials: list[TrialResult]) -> list[float]:
    """For each fold but the last, the median running loss of the complete trials."""
    complete = [trial.losses[:-1] for trial in trials if trial.state == "complete"]
    return np.median(complete, axis=0).tolist() if len(complete) >= _TRIALS_BEFORE_PRUNING else []


def _best(candidate: Candidate, trials: list[TrialResult]) -> CandidateResult:
    """The candidate with the parameters of its best complete trial. A tie goes to the earliest."""
    name, errors = candidate.name, [trial.error for trial in trials if trial.error]
    complete = [trial for trial in trials if trial.state == "complete"]
    if not complete:
        return CandidateResult(name, name, candidate.estimator, {}, trials, error=errors[0])
    # These defaults do well on many markets, so a trial must beat them in every fold.
    if name == RECOMMENDED:
        complete[1:] = [trial for trial in complete[1:] if _wins_every_fold(trial, complete[0])]
    best = min(complete, key=lambda trial: trial.loss).params
    warnings = [f"{len(errors)} of {len(trials)} trials failed. The first: {e}" for e in errors[:1]]
    return CandidateResult(name, name, candidate.build(best), json_params(best), trials, warnings)


def _wins_every_fold(trial: TrialResult, rival: TrialResult) -> bool:
    """The folds are of one size, so running means times their counts are running sums."""
    lead = np.subtract(rival.losses, trial.losses) * np.arange(1, len(trial.losses) + 1)
    return bool((np.diff(lead, prepend=0) > 0).all())


def new_study(**settings: Any) -> optuna.Study:
    """An Optuna study, without the line that Optuna logs for each new one."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        return optuna.create_study(**settings)
    finally:
        optuna.logging.set_verbosity(verbosity)


class _Search:
    """A seeded TPE sampler that never proposes a point twice. Choices are given as indexes."""

    def __init__(self, space: Space, seed: int) -> None:
        self._space = space
        self._distributions = {key: _distribution(dimension) for key, dimension in space.items()}
        self._seen: set[str] = set()
        self._asked: optuna.Trial | None = None
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=_RANDOM_TRIALS)
        self._study = new_study(sampler=sampler)
        self._random = optuna.samplers.RandomSampler(seed=seed)

    def ask(self) -> dict[str, Any] | None:
        """New parameters, or None if there seem to be none left."""
        learner = self._study.sampler
        try:
            for _ in range(_REPEATS):
                self._asked = self._study.ask(self._distributions)
                params = {key: self._value(key, self._asked.params[key]) for key in self._space}
                if full_repr(params) not in self._seen:
                    return params
                self._study.tell(self._asked, state=TrialState.FAIL)
                # TPE has learnt nothing new and would repeat itself, so draw at random.
                self._study.sampler = self._random
            return None
        finally:
            self._study.sampler = learner

    def tell(self, trial: TrialResult) -> None:
        """Learn from the trial last asked for, or from the defaults."""
        self._seen.add(full_repr(trial.params))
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
                choices = [full_repr(choice) for choice in dimension]
                point[key] = (
                    choices.index(full_repr(value)) if full_repr(value) in choices else None
                )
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
