"""Trials: their folds, their order and their pruning."""

import numpy as np
import pytest

import skvar
from skvar.experiments import Study
from skvar.experiments._checkpoint import Checkpoint
from skvar.experiments._parallel import Workers
from skvar.experiments._scoring import Scorer, TrialResult, _run_trial
from skvar.experiments._search_space import full_repr
from skvar.experiments._study import candidates
from skvar.experiments._tasks import Split
from skvar.experiments._tuning import _best, tune
from tests.support import garch_returns

SPLIT = 700


def split_of(returns, horizon=1):
    return Split(returns.to_frame(), SPLIT, 0.05, horizon, "pinball", 4, 50, None)


def trials_of(path, model, returns, *, horizon=1, count=8, seed=0):
    candidate = candidates(Study(models=[model]))[0].at(0.05, horizon, seed)
    scorer = Scorer(split_of(returns, horizon), Workers(), Checkpoint(path, "inputs"), "inputs")
    return tune(candidate, scorer, count=count, seed=seed, on_trial=lambda: None).trials


@pytest.mark.parametrize("horizon", [1, 10])
def test_tuning_never_sees_the_backtest_days(tmp_path, horizon):
    returns = garch_returns(1000)
    later, last_tuned = returns.copy(), returns.copy()
    later.iloc[SPLIT:] *= -7
    last_tuned.iloc[SPLIT - 1] -= 0.2
    base, changed_later, changed_earlier = (
        trials_of(tmp_path / str(number), "linear", data, horizon=horizon, count=4)
        for number, data in enumerate([returns, later, last_tuned])
    )
    assert changed_later == base
    assert changed_earlier[0].losses[:-1] == base[0].losses[:-1]
    assert changed_earlier[0].loss > base[0].loss


def test_no_training_target_reaches_into_the_fold_being_forecast():
    fits, forecasts, horizon = [], [], 10

    class Spy(skvar.HistoricalVaR):
        def fit(self, X, y):
            fits.append(X.index[-1])
            return super().fit(X, y)

    class Watched(Split):
        def losses(self, frame):
            forecasts.append(frame.index)
            return super().losses(frame)

    returns = garch_returns(1000)
    _run_trial(Watched(**vars(split_of(returns, horizon))), Spy(quantile=0.05), [])
    row = returns.index.get_loc
    assert len(fits) == 4
    for last_row, outcomes in zip(fits, forecasts, strict=True):
        assert row(last_row) + horizon == row(outcomes[0]) - horizon
    days = [row(day) for outcomes in forecasts for day in outcomes]
    assert days == list(range(SPLIT // 2 + horizon - 1, SPLIT))


def test_defaults_come_first_no_trial_repeats_and_poor_ones_are_pruned(tmp_path):
    trials = trials_of(tmp_path / "j", "historical", garch_returns(1000), count=15)
    assert trials[0].params == {"window": 250, "decay": None, "interpolate": False}
    assert len({full_repr(trial.params) for trial in trials}) == 15
    assert any(trial.state == "pruned" and len(trial.losses) < 4 for trial in trials)


def test_a_small_space_is_exhausted_and_then_left(tmp_path):
    assert len(trials_of(tmp_path / "j", "garch", garch_returns(1000), count=30)) == 8


def test_the_seed_decides_the_trials(tmp_path):
    first, again, other = (
        trials_of(tmp_path / str(number), "ewma", garch_returns(1000), seed=seed)
        for number, seed in enumerate([1, 1, 2])
    )
    assert first == again != other


@pytest.mark.parametrize(
    ("model", "running", "winner"),
    [("ensemble", [0.5, 0.9], 0), ("ensemble", [0.9, 0.9], 1), ("garch", [0.5, 0.9], 1)],
)
def test_the_ensemble_keeps_its_defaults_unless_they_lose_every_fold(model, running, winner):
    (candidate,) = candidates(Study(models=[model]))
    trials = [
        TrialResult({}, "complete", [1.0, 1.0]),
        TrialResult(candidate.defaults(), "complete", running),
    ]
    assert _best(candidate, trials).params == trials[winner].params


def test_a_trial_is_pruned_at_the_first_fold_where_it_trails_the_median(tmp_path):
    trials = trials_of(tmp_path / "j", "historical", garch_returns(1000), count=15)
    for number, trial in enumerate(trials):
        earlier = [t.losses for t in trials[:number] if t.state == "complete"]
        medians = np.median(earlier, axis=0) if len(earlier) >= 3 else np.full(4, np.inf)
        trails = [fold for fold, loss in enumerate(trial.losses[:3]) if loss > medians[fold]]
        assert trails == ([len(trial.losses) - 1] if trial.state == "pruned" else [])
