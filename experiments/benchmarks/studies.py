"""Studies: the share of tracking in the default run, two jobs against one, and many series.

Each figure is a whole `skvar run` in a new process, on a new store. It takes about fifteen minutes.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

from experiments.benchmarks.harness import Result, show

_DAYS = 2500
_SMALL = ("--models", "ensemble,historical,garch,linear", "--trials", "8")

# Runs the command while a thread looks at its stack. A sample counts as tracking if MLflow or
# skvar's code around it is anywhere on the stack, so imports and creating the store count too.
_SAMPLED = r"""
import json, re, sys, threading, time
from skvar.cli import main

TRACKING = re.compile(r"mlflow|experiments._(store|location|tracking|registry|package|journal)")
seconds, driver = {True: 0.0, False: 0.0}, threading.get_ident()

def sample():
    last = time.perf_counter()
    while True:
        time.sleep(0.005)
        frame, found = sys._current_frames()[driver], False
        while frame and not found:
            frame, found = frame.f_back, bool(TRACKING.search(frame.f_code.co_filename))
        now = time.perf_counter()
        seconds[found] += now - last
        last = now

threading.Thread(target=sample, daemon=True).start()
status = main(["run"])
print(json.dumps(seconds[True]))
sys.exit(status)
"""


class Run(NamedTuple):
    seconds: float
    peak_megabytes: float
    output: str


def _run(arguments: list[str], series: int = 0) -> Run:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        if series:
            _prices(series).to_csv(Path(folder) / "wide.csv")
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, *arguments],
            cwd=folder,
            env=psutil.Process().environ() | {"MLFLOW_TRACKING_URI": "mlruns"},
            stdout=output,
            stderr=subprocess.DEVNULL,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with suppress(psutil.TimeoutExpired):
                process.wait(timeout=1)
        if process.returncode:
            raise RuntimeError(f"skvar run ended with status {process.returncode}.")
        output.seek(0)
        return Run(time.perf_counter() - start, peak / 1e6, output.read())


def _prices(series: int) -> pd.DataFrame:
    """Independent GJR-GARCH markets with t shocks."""
    shocks = np.random.default_rng(0).standard_t(7, (series, _DAYS)).T * np.sqrt(5 / 7)
    returns, variance = np.empty_like(shocks), np.full(series, 1e-4)
    for day, shock in enumerate(shocks):
        returns[day] = np.sqrt(variance) * shock
        variance = 2e-6 + (0.03 + 0.1 * (shock < 0)) * returns[day] ** 2 + 0.9 * variance
    dates = pd.bdate_range("2010-01-04", periods=_DAYS, name="date")
    return pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), dates).add_prefix("S")


def _each(series: int, jobs: int, *options: str) -> Run:
    return _run(["-m", "skvar", "run", "wide.csv", "--each", "--jobs", str(jobs), *options], series)


def measure() -> Iterator[Result]:
    default = _run(["-c", _SAMPLED])
    tracking = json.loads(default.output.splitlines()[-1])
    share = f"tracking takes {tracking:.1f} s, {tracking / default.seconds:.0%}"
    yield Result("skvar run on a new store", default.seconds, note=share)

    one, two = _each(20, 1), _each(20, 2)
    job = f"20 series of {_DAYS:,} days, two jobs"
    yield Result(job, two.seconds, "one job", one.seconds, "the default study")

    # Start-up, which each worker repeats, weighs more in a small study.
    one, two = _each(20, 1, *_SMALL), _each(20, 2, *_SMALL)
    size = f"four models, 8 trials; peak {two.peak_megabytes:,.0f} MB in all processes"
    yield Result(job, two.seconds, "one job", one.seconds, size)

    many = _each(200, 2, *_SMALL)
    cost = f"{many.seconds / two.seconds:.1f} times 20 series; peak {many.peak_megabytes:,.0f} MB"
    yield Result("200 series, two jobs", many.seconds, note=f"four models, 8 trials; {cost}")


if __name__ == "__main__":
    show(measure())
