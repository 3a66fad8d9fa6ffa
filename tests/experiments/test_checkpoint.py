"""Finished work is reused exactly when its inputs are unchanged."""

import json
from dataclasses import replace

import pytest

import skvar
from skvar.experiments import Study, _scoring, run_study
from skvar.experiments._checkpoint import Checkpoint, digest
from skvar.experiments._parallel import Workers
from skvar.experiments._scoring import CandidateResult, Scorer
from skvar.experiments._search_space import Candidate, full_repr
from skvar.experiments._tasks import Split
from skvar.experiments.tracking._study_runs import TaskRuns
from tests.support import garch_returns

RETURNS = garch_returns(900)
SPLIT = Split(RETURNS.to_frame(), 630, 0.05, 1, "pinball", 4, 100, None)


@pytest.fixture
def jobs(monkeypatch):
    """The models of the trials and backtests that are computed in full."""
    seen = []

    def watch(job):
        return lambda split, model, *rest: seen.append(model) or job(split, model, *rest)

    for name in ("_run_trial", "_walk_backtest_days"):
        monkeypatch.setattr(_scoring, name, watch(getattr(_scoring, name)))
    return seen


def test_a_half_written_line_is_skipped_and_other_inputs_start_a_new_attempt(tmp_path):
    path = tmp_path / "checkpoint"
    first = Checkpoint(path, "a")
    first.put("record", [0.1, None])
    first.put("torn", "value")
    path.write_bytes(path.read_bytes()[:-4])
    Checkpoint(path, "a").put("later", 2)
    again = Checkpoint(path, "a")
    assert [again.get(key) for key in ("record", "torn", "later")] == [[0.1, None], None, 2]
    assert again.get("attempt") == first.get("attempt")
    other = Checkpoint(path, "b")
    assert other.get("record") is None
    assert other.get("attempt") != first.get("attempt")


def test_a_newer_format_is_refused_and_kept(tmp_path):
    path, text = tmp_path / "checkpoint", json.dumps(["inputs", [3, "a"]])
    path.write_text(text)
    with pytest.raises(ValueError, match="format 3"):
        Checkpoint(path, "a")
    assert path.read_text() == text


@pytest.mark.usefixtures("store", "no_pictures")
def test_after_an_interruption_only_what_changed_is_computed_again(jobs, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def computed(returns, window):
        models = {"ewma": "ewma", "mine": skvar.HistoricalVaR(window=window)}
        study = Study(models=models, trials=2, quantile=0.05, splits={"refit_every": 200})
        jobs.clear()
        with pytest.raises(KeyboardInterrupt):
            run_study(study, returns)
        return [type(model).__name__ for model in jobs]

    monkeypatch.setattr(TaskRuns, "log_selection", interrupt)
    everything = ["EWMAVaR"] * 3 + ["HistoricalVaR"] * 2
    assert computed(RETURNS, 250) == everything
    assert computed(RETURNS, 250) == []
    assert computed(RETURNS, 300) == ["HistoricalVaR"] * 2
    assert computed(1.01 * RETURNS, 300) == everything


def score(path, decay, thresholds=(), old=None):
    model = skvar.EWMAVaR(quantile=0.05, decay=decay)
    scorer = Scorer(SPLIT, Workers(), Checkpoint(path, "inputs"), "inputs", old or {})
    trial = scorer.trial(Candidate("my ewma", model, {}), {}, list(thresholds))
    return trial, scorer.backtest(CandidateResult("my ewma", "ewma", model, {})).scores()


@pytest.mark.parametrize(
    ("decay", "thresholds", "computed"), [(0.94, [], 0), (0.95, [], 2), (0.94, [1.0, 0.0], 1)]
)
def test_work_of_format_1_is_reused_only_if_todays_model_repeats_it(
    tmp_path, jobs, decay, thresholds, computed
):
    model, tuning = skvar.EWMAVaR(quantile=0.05), replace(SPLIT, rows=SPLIT.rows[:630])
    old = {
        f"trial my ewma 0 {digest(full_repr({}))}": _scoring._run_trial(tuning, model, []),
        "backtest my ewma 0123": _scoring._walk_backtest_days(SPLIT, model) | {"warnings": []},
    }
    fresh = score(tmp_path / "fresh", decay, thresholds)
    jobs.clear()
    resumed = score(tmp_path / "resumed", decay, thresholds, old)
    assert repr(resumed) == repr(fresh)
    assert len(jobs) == computed
