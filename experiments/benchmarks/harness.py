"""Timing and printing for the benchmarks."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    """One measured job. `peer` is timed in the same run; `note` holds losses, memory or limits."""

    job: str
    seconds: float
    peer: str = ""
    peer_seconds: float | None = None
    note: str = ""


def best_time(job: Callable[[], object], repeats: int = 5) -> float:
    """The shortest wall time of several runs. Run compiled code once beforehand."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def show(results: Iterable[Result]) -> None:
    """Print results as a Markdown table, each as soon as it is known."""
    print("| job | skvar | peer | peer's time | ratio | note |\n|---|--:|---|--:|--:|---|")
    for result in results:
        theirs = ratio = ""
        if result.peer_seconds is not None:
            theirs = _duration(result.peer_seconds)
            ratio = f"{result.peer_seconds / result.seconds:,.1f}"
        cells = [result.job, _duration(result.seconds), result.peer, theirs, ratio, result.note]
        print(f"| {' | '.join(cells)} |", flush=True)
