"""Kills, races and real servers, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
import requests

import skvar
from skvar.experiments import Study, run_study
from skvar.experiments._checkpoint import Checkpoint
from skvar.experiments.tracking._registry import champion_version, load_forecaster
from skvar.experiments.tracking._store import open_store

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("prices")]
SETTINGS = {"name": "risk", "models": ["historical", "garch"], "trials": 7, "quantile": 0.05}
STUDY = Study(data={"files": "prices.csv"}, **SETTINGS)
RUN = "run prices.csv --name risk --models historical,garch --trials 7 --confidence 95 --json"
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}


@pytest.fixture
def unbroken(store, no_pictures):
    return run_study(STUDY, store=store).outcomes[0]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def stop(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def serving(arguments, port, **settings):
    """A Python module that serves on a port, from when it answers."""
    command = [sys.executable, "-m", *arguments.split(), "--port", str(port)]
    process = subprocess.Popen(command, env=ENVIRONMENT | settings, start_new_session=True)
    try:
        deadline = time.monotonic() + 180
        while True:
            assert process.poll() is None
            assert time.monotonic() < deadline
            with suppress(requests.RequestException):
                requests.get(f"http://127.0.0.1:{port}/health", timeout=5).raise_for_status()
                break
            time.sleep(0.3)
        yield process
    finally:
        stop(process)


def on_jobs(monkeypatch, action):
    """Call `action` with the list of finished jobs each time that it grows."""
    done, put = [], Checkpoint.put

    def watched(self, key, value):
        put(self, key, value)
        if key.startswith(("trial", "backtest")):
            done.append(key)
            action(done)

    monkeypatch.setattr(Checkpoint, "put", watched)
    return done


def statuses(store):
    with open_store(store) as opened:
        return [run.info.status for run in opened.client.search_runs([opened.experiment("risk")])]


def assert_same(outcome, other):
    pd.testing.assert_frame_equal(outcome.leaderboard, other.leaderboard, check_exact=True)
    assert (outcome.forecast, outcome.reason) == (other.forecast, other.reason)


def test_a_study_killed_again_and_again_ends_as_an_unbroken_one(unbroken):
    killer = [sys.executable, str(Path(__file__).with_name("killer.py"))]

    def attempt(strike):
        arguments = f"{strike} {RUN} --store killed".split()
        return subprocess.run(killer + arguments, capture_output=True, text=True)

    assert attempt("SIGKILL alembic.op:add_column 3").returncode == -9
    assert attempt("SIGKILL skvar.experiments._checkpoint:Checkpoint.put 7").returncode == -9
    assert statuses("killed") == ["RUNNING"]
    assert attempt("SIGINT mlflow:MlflowClient.log_batch 2").returncode == 130
    assert statuses("killed") == ["KILLED", "KILLED"]
    assert attempt("SIGKILL mlflow:MlflowClient.create_model_version 1").returncode == -9
    with open_store("killed") as opened:
        assert champion_version(opened, "risk") is None
    assert attempt("SIGKILL mlflow:MlflowClient.set_registered_model_alias 1").returncode == -9

    (resumed,) = run_study(STUDY, store="killed").outcomes
    assert_same(resumed, unbroken)
    assert resumed.version == 1
    assert statuses("killed") == ["FINISHED"] * 3
    jobs = Path("jobs.log").read_text().splitlines()
    assert len(jobs) == len(set(jobs)) == unbroken.leaderboard["trials"].sum() + 2


def test_local_workers_give_the_serial_result_and_die_with_their_driver(unbroken):
    assert_same(run_study(STUDY, store="parallel", n_jobs=2).outcomes[0], unbroken)
    command = [sys.executable, "-m", "skvar", *RUN.split(), "--jobs", "2"]
    driver = psutil.Popen(command, start_new_session=True)
    try:
        while not list(Path("mlruns").rglob("*.jsonl")):
            assert driver.poll() is None
            time.sleep(0.1)
        children = driver.children()
        assert len(children) >= 2
        driver.kill()
        _, left = psutil.wait_procs(children, timeout=20)
        assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)
    finally:
        stop(driver)


def test_ctrl_c_with_local_workers_closes_the_runs_and_keeps_finished_work(unbroken):
    killer = [sys.executable, str(Path(__file__).with_name("killer.py"))]
    strike = f"SIGINT skvar.experiments._checkpoint:Checkpoint.put 9 {RUN} --jobs 2 --store other"
    stopped = subprocess.run(killer + strike.split(), capture_output=True, text=True, timeout=240)
    assert stopped.returncode == 130
    assert "Traceback" not in stopped.stderr
    assert "RUNNING" not in statuses("other")
    assert "trial garch" in next(Path("other").rglob("*.jsonl")).read_text()
    assert_same(run_study(STUDY, store="other").outcomes[0], unbroken)


def test_two_runs_at_once_on_a_new_store_both_finish(tmp_path):
    command = [sys.executable, "-m", "skvar", *RUN.split()]
    both = [subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) for _ in range(2)]
    results = [json.loads(process.communicate()[0]) for process in both]
    assert sorted(result["version"] for result in results) == [1, 2]
    assert statuses(tmp_path / "mlruns") == ["FINISHED"] * 6


def test_a_tracking_server_that_goes_down_costs_no_finished_work(unbroken, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    port = free_port()
    address = f"http://127.0.0.1:{port}"
    start = "mlflow server --backend-store-uri sqlite:///server.db --host 127.0.0.1 --workers 1"
    with pytest.raises(ConnectionError, match=f"Cannot reach the tracking server at {address}"):
        run_study(STUDY, store=address.replace("//", "//user:secret@"))
    with serving(start, port) as server:
        jobs = on_jobs(monkeypatch, lambda done: len(done) == 10 and stop(server))
        with pytest.raises(OSError, match="stopped answering"):
            run_study(STUDY, store=address)
    with serving(start, port):
        assert_same(run_study(STUDY, store=address).outcomes[0], unbroken)
        assert statuses(address) == ["FINISHED"] * 3
        assert load_forecaster("models:/risk@champion", address)[0].model == unbroken.champion
    assert len(jobs) == len(set(jobs)) == unbroken.leaderboard["trials"].sum() + 2


def test_the_served_model_answers_over_http_with_the_librarys_numbers(unbroken, store, prices):
    port, uri = free_port(), f"sqlite:///{store}/mlflow.db"
    start = f"mlflow models serve -m {unbroken.model_uri} --env-manager local --host 127.0.0.1"
    rows = pd.read_csv("prices.csv").tail(300).to_dict("records")
    with serving(start, port, MLFLOW_TRACKING_URI=uri):
        address = f"http://127.0.0.1:{port}/invocations"
        answer = requests.post(address, json={"dataframe_records": rows}, timeout=120).json()
        refusal = requests.post(address, json={"dataframe_records": rows[:2] * 2}, timeout=120)
    last = answer["predictions"][-1]
    model = {"garch": skvar.GARCHVaR, "historical": skvar.HistoricalVaR}[unbroken.champion]
    params = unbroken.leaderboard.at[unbroken.champion, "params"]
    expected = skvar.forecast(model(quantile=0.05, **params), skvar.to_returns(prices))
    assert last["date"] == unbroken.forecast["as_of"]
    assert [last["VaR"], last["ES"]] == pytest.approx(expected.tolist(), rel=1e-6)
    assert refusal.status_code == 400
    assert "each once" in refusal.text


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_result(unbroken, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        victim = psutil.Process(cluster.workers[0].pid)
        on_jobs(monkeypatch, lambda done: len(done) == 4 and victim.kill())
        result = run_study(STUDY, store="cluster", scheduler=cluster.scheduler_address)
    assert not victim.is_running()
    assert_same(result.outcomes[0], unbroken)


def test_the_ui_serves_the_store_and_stops_cleanly(unbroken):
    port = free_port()
    with serving("skvar ui", port) as ui:
        report = {"run_uuid": unbroken.run_id, "path": "report.html"}
        assert requests.get(f"http://127.0.0.1:{port}/get-artifact", report).text == "<html>"
        family = psutil.Process(ui.pid).children(recursive=True)
        ui.terminate()
        assert ui.wait(30) == 0
        assert not psutil.wait_procs(family, timeout=10)[1]
