"""Reading a wide price file: against pandas.read_csv, and as the rows grow tenfold."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import skvar
from experiments.benchmarks.harness import Result, best_time, show

ASSETS = 500


def write_prices(path: Path, days: int, decimals: int) -> None:
    """Save random walks as a clean CSV file."""
    steps = 0.003 * np.random.default_rng(0).standard_normal((ASSETS, days))
    prices = (100 * np.exp(steps.cumsum(axis=1))).round(decimals)
    dates = pd.bdate_range(end="2024-12-31", periods=days).date
    table = pa.table({"date": dates} | {f"A{number}": row for number, row in enumerate(prices)})
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_header="none"))


def measure() -> Iterator[Result]:
    """Time files of prices in cents and in full precision."""
    seconds = {}
    with TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        for days, decimals in [(5000, 14), (5000, 2), (50_000, 2)]:
            write_prices(path, days, decimals)
            repeats = 5 if days == 5000 else 2
            seconds[days] = best_time(partial(skvar.read_prices, path), repeats)
            note = f"{path.stat().st_size / 1e6:.0f} MB"
            if days == 50_000:
                note += f"; {seconds[days] / seconds[5000]:.1f} times the time of 5,000 days"
            yield Result(
                f"read {days:,} days by {ASSETS} assets, {decimals} decimals",
                seconds[days],
                "pandas.read_csv",
                best_time(partial(pd.read_csv, path), repeats),
                note,
            )


if __name__ == "__main__":
    show(measure())
