"""Revaluing the sample book: GPR and full revaluation, against a loop over QuantLib."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import pandas as pd

from experiments.benchmarks.harness import Result, best_time, show
from experiments.quantlib_book import QuantLibBook
from skvar.derivatives import GPRPortfolioPricer, sample_book

SUBSAMPLE = 500
# The tree is the usual choice; the integral method is QuantLib's fastest that is right to a cent.
PEERS = {"tree": "QuantLib loop, 100-step tree", "fast": "QuantLib loop, QdFp fast"}
MILLION = """
import resource, sys
from skvar.derivatives import GPRPortfolioPricer, sample_book
book, market = sample_book()
scenarios = market.simulate(1_000_000, random_state=0)
GPRPortfolioPricer(book, market).fit(scenarios).predict(scenarios)
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit)
"""


def peak_megabytes() -> float:
    """Of a whole process that revalues a million scenarios."""
    return int(subprocess.check_output([sys.executable, "-c", MILLION])) / 1e6


def measure() -> Iterator[Result]:
    memory = f"; the process peaks at {peak_megabytes():.0f} MB"
    book, market = sample_book()

    def gpr(scenarios: pd.DataFrame) -> object:
        return GPRPortfolioPricer(book, market).fit(scenarios).predict(scenarios)

    full = partial(book.value, market)
    spot, million = (market.simulate(count, random_state=0) for count in (10_000, 1_000_000))
    both = market.simulate(10_000, volatility_of_volatility=1.0, random_state=0)
    jobs = [
        ("GPR with training, 10,000 scenarios", gpr, spot, ""),
        ("GPR with training, 1,000,000 scenarios", gpr, million, memory),
        ("Full revaluation, 10,000 scenarios", full, spot, ""),
        ("GPR with training, 10,000 in spot and volatility", gpr, both, ""),
        ("Full revaluation, 10,000 in spot and volatility", full, both, ""),
    ]
    for job, revalue, scenarios, remark in jobs:
        sample = scenarios.head(SUBSAMPLE)
        revalue(sample)
        seconds = best_time(partial(revalue, scenarios), 3)
        for engine, peer in PEERS.items():
            loop = partial(QuantLibBook(book, market, engine).values, sample)
            scaled = best_time(loop, 2) * len(scenarios) / SUBSAMPLE
            yield Result(job, seconds, peer, scaled, f"peer scaled up from {SUBSAMPLE}{remark}")


if __name__ == "__main__":
    show(measure())
