"""Whole commands, from the shell's point of view, with the kernels already compiled."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import skvar
from experiments.benchmarks.harness import Result, best_time, show


def measure() -> Iterator[Result]:
    """`--help`, and a forecast from a file."""
    with tempfile.TemporaryDirectory() as folder:
        prices = Path(folder, "prices.csv")
        skvar.data.load_sp500().iloc[-5001:].to_csv(prices)
        for job, arguments in {
            "--help": ["--help"],
            "forecast, 5,000 days": ["forecast", prices],
        }.items():
            command = [sys.executable, "-m", "skvar", *arguments]
            run = partial(subprocess.run, command, check=True, capture_output=True)
            run()
            yield Result(f"skvar {job}", best_time(run, 3))


if __name__ == "__main__":
    show(measure())
