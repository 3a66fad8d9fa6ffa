"""Running pure jobs in this process, on local cores or on a Dask cluster.

The driver's logic is written as generators, called flows. A flow yields a `Call` and gets its
result back, or yields a list of flows and gets the list of their results. Flows all run in the
driver's main thread, so they alone may touch the store.
"""

import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from itertools import islice
from multiprocessing.connection import Pipe, wait
from queue import LifoQueue
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
Flow: TypeAlias = Generator["Call | list[Flow[Any]]", Any, T]
Then: TypeAlias = Callable[[Any], None]

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
}
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


@dataclass(frozen=True)
class Call:
    """A job to run anywhere. `keep` gets its result at once, even while the driver is busy."""

    job: Callable[[], Any]
    keep: Then | None = None


class Driver:
    """Advances flows as their calls finish."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        # Latest first, so that a lone process finishes one flow before it starts the next.
        self._ready: LifoQueue[Callable[[], None]] = LifoQueue()

    def run(self, flows: Iterable[Flow[T]], width: int) -> list[T]:
        """The results of the flows, in their order. At most `width` are under way at a time."""
        waiting, results, started = enumerate(flows), dict[int, T](), 0
        while True:
            for position, flow in islice(waiting, width - started + len(results)):
                started += 1
                self._later(flow, partial(results.__setitem__, position), None)
            if len(results) == started:
                return [results[position] for position in range(started)]
            self._ready.get()()

    def _later(self, flow: Flow[Any], then: Then, value: Any) -> None:
        self._ready.put(partial(self._advance, flow, then, value))

    def _advance(self, flow: Flow[Any], then: Then, value: Any) -> None:
        try:
            request = flow.send(value)
        except StopIteration as stop:
            then(stop.value)
            return
        resume = partial(self._later, flow, then)
        if isinstance(request, Call):
            future = self._executor.submit(request.job)
            future.add_done_callback(partial(self._arrive, request, resume))
        else:
            self._gather(request, resume)

    def _arrive(self, call: Call, resume: Then, future: Future[Any]) -> None:
        """Runs in the executor's thread, so an error is handed to the main one."""
        try:
            result = future.result()
            if call.keep is not None:
                call.keep(result)
        except Exception as error:
            self._ready.put(partial(_fail, error))
        else:
            resume(result)

    def _gather(self, flows: list[Flow[Any]], resume: Then) -> None:
        results: dict[int, Any] = {}

        def collect(position: int, result: Any) -> None:
            results[position] = result
            if len(results) == len(flows):
                resume([results[key] for key in sorted(results)])

        for position, flow in reversed(list(enumerate(flows))):
            self._later(flow, partial(collect, position), None)
        if not flows:
            resume([])


def _fail(error: Exception) -> None:
    if isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ == "KilledWorker":
        raise OSError("The workers were lost: killed, out of memory or cut off.") from error
    raise error


class _Here(Executor):
    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future = Future[T]()
        future.set_result(fn(*args, **kwargs))
        return future


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    """An executor, and the number of jobs that it runs at once."""
    if scheduler is not None:
        with _cluster(scheduler) as client:
            yield client.get_executor(pure=False), sum(client.nthreads().values())
    elif jobs == 1:
        yield _Here(), 1
    else:
        from joblib.externals.loky import ProcessPoolExecutor

        far_end, lifeline = Pipe(duplex=False)
        pool = ProcessPoolExecutor(
            jobs, initializer=_start_worker, initargs=(far_end,), env=_ONE_THREAD
        )
        with pool, far_end, lifeline:
            pool.submit(int)  # starts the workers, which load skvar while the store opens
            yield pool, jobs


def _start_worker(lifeline: Any) -> None:
    """Leave Ctrl-C to the driver, and stop at once when it closes the lifeline, or dies."""

    def watch() -> None:
        wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    for module in ("skvar.experiments._conclusion", "skvar.models._ensemble"):
        import_module(module)


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise ImportError('A scheduler needs Dask: pip install "dask[distributed]".') from None
    get_address_host_port(address)  # a Client given a malformed address hangs as it is deleted
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ConnectionError(f"Cannot reach a Dask scheduler at {address}.") from None
    with client:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        yield client
