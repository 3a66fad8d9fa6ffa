"""Trials, the journal, the driver of flows, and the champion rule."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skvar
from skvar.experiments import Study
from skvar.experiments._champion import choose
from skvar.experiments._entry import Trial, tuned_entry
from skvar.experiments._journal import Journal
from skvar.experiments._pool import Call, Driver, workers
from skvar.experiments._space import describe
from skvar.experiments._study import candidates
from skvar.experiments._tuning import tune
from skvar.experiments._work import Problem, score_trial
from tests.support import garch_returns

SPLIT = 700


def problem_of(returns, horizon=1):
    return Problem(returns.to_frame(), SPLIT, 0.05, horizon, "pinball", 4, 50, None)


def trials_of(path, model, returns, *, horizon=1, count=8, seed=0):
    candidate = candidates(Study(models=[model]))[0].at(0.05, horizon, seed)
    problem, journal = problem_of(returns, horizon), Journal(path, "inputs")
    flow = tune(candidate, problem, journal, count=count, seed=seed, on_trial=lambda: None)
    with workers(1, None) as (executor, _):
        return Driver(executor).run([flow], 1)[0]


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

    class Watched(Problem):
        def losses(self, frame):
            forecasts.append(frame.index)
            return super().losses(frame)

    returns = garch_returns(1000)
    score_trial(Watched(**vars(problem_of(returns, horizon))), Spy(quantile=0.05), [])
    row = returns.index.get_loc
    assert len(fits) == 4
    for last_row, outcomes in zip(fits, forecasts, strict=True):
        assert row(last_row) + horizon == row(outcomes[0]) - horizon
    days = [row(day) for outcomes in forecasts for day in outcomes]
    assert days == list(range(SPLIT // 2 + horizon - 1, SPLIT))


def test_defaults_come_first_no_trial_repeats_and_poor_ones_are_pruned(tmp_path):
    trials = trials_of(tmp_path / "j", "historical", garch_returns(1000), count=15)
    assert trials[0].params == {"window": 250, "decay": None, "interpolate": False}
    assert len({describe(trial.params) for trial in trials}) == 15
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
    trials = [Trial({}, "complete", [1.0, 1.0]), Trial(candidate.defaults(), "complete", running)]
    assert tuned_entry(candidate, trials).params == trials[winner].params


def test_a_journal_survives_a_half_written_line_and_forgets_other_inputs(tmp_path):
    path = tmp_path / "journal"
    first = Journal(path, "a")
    first.put("kept", [0.1, None])
    first.put("torn", "value")
    path.write_bytes(path.read_bytes()[:-4])
    Journal(path, "a").put("later", 2)
    again = Journal(path, "a")
    assert [again.get(key) for key in ("kept", "torn", "later")] == [[0.1, None], None, 2]
    assert again.attempt == first.attempt
    assert Journal(path, "b").get("kept") is None


@given(st.lists(st.lists(st.integers(), max_size=4), max_size=6), st.integers(1, 3))
def test_the_driver_keeps_order_and_its_width(groups, width):
    active = set()

    def leaf(number):
        return (yield Call(partial(abs, number)))

    def group(position, numbers):
        active.add(position)
        assert len(active) <= width
        results = yield [leaf(number) for number in numbers]
        active.remove(position)
        return results

    with ThreadPoolExecutor(2) as pool:
        results = Driver(pool).run((group(*pair) for pair in enumerate(groups)), width)
    assert results == [[abs(number) for number in numbers] for numbers in groups]


@pytest.mark.parametrize(
    ("passes", "standing", "pvalues", "champion", "reason"),
    [
        ("abc", "c", (0.2, 0.3), "c", "stays"),
        ("abc", "c", (0.04, 0.3), "a", "significantly (p = 0.04"),
        ("abc", "c", (0.06, 0.3), "c", "stays"),  # 0.03 one-sided, but there are two challengers
        ("abc", "c", (0.2, 0.01), "b", "beats"),
        ("abc", "a", (np.nan, 0.001), "a", "stays"),  # significantly worse is not better
        ("bc", "c", (0.001, 0.3), "c", "stays"),
        ("b", "c", (0.9, 0.9), "b", "fails coverage"),
        ("", "c", (0.9, 0.9), "c", "stays"),
        ("", "c", (0.001, 0.9), "a", "beats"),
        ("bc", None, (0.9, 0.9), "b", "no standing champion"),
        ("bc", "gone", (0.9, 0.9), "b", "could not be run"),
    ],
)
def test_the_champion_rule(passes, standing, pvalues, champion, reason):
    losses = pd.Series({"c": 3.0, "a": 1.0, "b": 2.0})
    covered = pd.Series({name: name in passes for name in "abc"})
    choice = choose(losses, covered, standing, pd.Series([*pvalues, np.nan], list("abc")))
    assert choice.name == champion
    assert reason in choice.reason
