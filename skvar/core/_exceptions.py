"""Warning classes, and telling Ctrl-C from a fault. Bad input raises a plain `ValueError`."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class SkvarWarning(UserWarning):
    """A result was given, but there is a reason to doubt it. Base of all skvar's warnings."""


class DataWarning(SkvarWarning):
    """The data look wrong, or part of them was left out."""


class HistoryWarning(SkvarWarning):
    """A step that looks back was given rows that are missing, out of order or of unknown place."""


class BoundWarning(SkvarWarning):
    """A fit ended on the bound of a parameter, so the model does not suit the data."""


class ImpossibleLossWarning(SkvarWarning):
    """A sum of returns gave a larger loss than the holder of the position can have."""


class SmallSampleWarning(SkvarWarning):
    """There are too few rows to see the requested tail."""


class TargetWarning(SkvarWarning):
    """`y` does not look like what follows `X`."""


class ExtrapolationWarning(SkvarWarning):
    """Some scenarios lie outside the range that a pricer was trained on."""


def warn_of_data(message: str, stacklevel: int = 2) -> None:
    """Give a `DataWarning`. `stacklevel` counts from the caller, as in `warnings.warn`."""
    warnings.warn(message, DataWarning, stacklevel=stacklevel + 1)


def is_interrupt(error: BaseException | None) -> bool:
    """Whether an error stems from Ctrl-C, which leaves a compiled kernel as a SystemError."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__
    return error is not None


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM, with which schedulers stop a job, as Ctrl-C, unless it has a handler."""
    is_main = threading.current_thread() is threading.main_thread()
    if is_ours := is_main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
