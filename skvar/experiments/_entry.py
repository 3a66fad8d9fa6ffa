"""One model's part in a case."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skvar.experiments._catalogue import RECOMMENDED
from skvar.experiments._space import Candidate, describe


@dataclass(frozen=True)
class Trial:
    """Parameters, and their running mean loss after each fold that was run."""

    params: dict[str, Any]
    state: str
    losses: list[float]
    error: str | None = None

    @property
    def loss(self) -> float:
        """The loss over all folds. A trial that did not complete has none."""
        return self.losses[-1] if self.state == "complete" else math.nan


@dataclass(frozen=True)
class Entry:
    """A tuned model with its backtest. One that failed has an `error` instead.

    `name` is its row on the leaderboard, which for a standing champion may differ from `model`.
    """

    name: str
    model: str
    estimator: Any
    params: dict[str, Any]
    trials: list[Trial] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    forecasts: Any = None
    backtest: Any = None
    forecast: dict[str, float] = field(default_factory=dict)

    def scores(self) -> dict[str, Any]:
        """Its row on the leaderboard."""
        result = self.backtest
        losses = [trial.loss for trial in self.trials if trial.state == "complete"]
        return {
            "days": result.days,
            "exceptions": result.exceptions,
            "expected": result.expected,
            "pinball": result.scores["pinball"],
            "fz0": result.scores.get("fz0", math.nan),
            "coverage_pvalue": float(result.tests.at["kupiec", "pvalue"]),
            "coverage_passes": result.coverage_passes,
            "zone": result.zone,
            "status": result.status,
            **self.forecast,
            "failed_refits": len(self.forecasts.attrs["failed_refits"]),
            "trials": len(self.trials),
            "tuning_loss": min(losses, default=math.nan),
        }


def tuned_entry(candidate: Candidate, trials: list[Trial]) -> Entry:
    """An entry with the parameters of the best complete trial; of equals, the earliest."""
    name, errors = candidate.name, [trial.error for trial in trials if trial.error]
    complete = [trial for trial in trials if trial.state == "complete"]
    if not complete:
        return Entry(name, name, candidate.estimator, {}, trials, error=errors[0])
    if name == RECOMMENDED:  # its defaults hold on many markets, so one must be clear against them
        complete[1:] = [trial for trial in complete[1:] if _wins_every_fold(trial, complete[0])]
    best = min(complete, key=lambda trial: trial.loss).params
    doubts = [f"{len(errors)} of {len(trials)} trials failed. The first: {e}" for e in errors[:1]]
    return Entry(name, name, candidate.build(best), plain(best), trials, doubts)


def _wins_every_fold(trial: Trial, rival: Trial) -> bool:
    """The folds are of one size, so running means times their counts are running sums."""
    lead = np.subtract(rival.losses, trial.losses) * np.arange(1, len(trial.losses) + 1)
    return bool((np.diff(lead, prepend=0) > 0).all())


def plain(params: dict[str, Any]) -> dict[str, Any]:
    """Parameters as JSON can hold them."""
    simple = (str, int, float, type(None))
    return {key: v if isinstance(v, simple) else describe(v) for key, v in params.items()}
