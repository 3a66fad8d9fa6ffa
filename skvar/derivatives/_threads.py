"""Sharing work among threads. NumPy and the kernels release Python's lock while they compute."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

# With fewer prices than this in a task, threads spend their time waiting for Python's lock.
_LARGE = 3000

_controller = cache(ThreadpoolController)
_cores = cache(cpu_count)


def serial_algebra() -> AbstractContextManager[Any]:
    """Keep linear algebra in the calling thread: on small matrices that is faster."""
    return _controller().limit(limits=1, user_api="blas")


def in_threads(
    work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None, size: float
) -> Iterator[Result]:
    """The result of each task, in order. `size` is the length of the arrays that a task handles.

    Callers cut their tasks without regard to `n_jobs`, so that no result depends on it.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of threads, or -1 for all; got {n_jobs!r}.")
    threads = 1 if n_jobs is None else n_jobs if n_jobs > 0 else _cores() + 1 + n_jobs
    if min(threads, len(tasks)) < 2 or size < _LARGE:
        yield from map(work, tasks)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(work, tasks)
