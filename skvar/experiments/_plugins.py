"""Models that other packages announce in the entry-point group `skvar.models`."""

import sys
from collections.abc import Mapping
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NoReturn

from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from skvar.core._reach import parts


class BrokenPlugin(BaseEstimator):
    """Stands in for a model that could not be loaded, and fails with the cause when fitted.

    A study then lists it among the models that failed, and goes on with the others.
    """

    def __init__(self, cause: str, *, quantile: float = 0.01) -> None:
        self.cause = cause
        self.quantile = quantile

    def fit(self, *data: Any) -> NoReturn:
        raise ValueError(self.cause)

    predict = predict_risk = fit


def installed_plugins(*, refresh: bool = False) -> dict[str, list[EntryPoint]]:
    """Each announced name with its entry points. No plugin is imported."""
    if refresh:
        _scan.cache_clear()
    return _scan(tuple(sys.path))


@lru_cache(maxsize=1)
def _scan(path: tuple[str, ...]) -> dict[str, list[EntryPoint]]:
    """This reads a file of every installed package, so it is kept until `path` changes."""
    found: dict[str, list[EntryPoint]] = {}
    for entry in sorted(entry_points(group="skvar.models"), key=lambda e: (e.name, origin(e))):
        found.setdefault(entry.name, []).append(entry)
    return found


def origin(entry: EntryPoint) -> str:
    """Where a plugin comes from, for a message."""
    return f"the package {entry.dist.name if entry.dist else '?'} ({entry.value})"


def load_plugin(entry: EntryPoint) -> tuple[Any, Mapping[str, Any]]:
    """A new estimator, and its search space as its author wrote it."""
    build = entry.load()
    if not callable(build):
        raise ValueError("the entry point must name an estimator class or a function.")
    estimator = last = build()
    while isinstance(last, Pipeline):
        last = last[-1]
    if not any(hasattr(part, "predict_risk") and hasattr(part, "quantile") for part in parts(last)):
        raise ValueError(
            f"it gives a {type(last).__name__}, which forecasts no VaR and ES. See skvar.base."
        )
    space = getattr(build, "search_space", getattr(estimator, "search_space", None)) or {}
    if not isinstance(space, Mapping):
        raise ValueError(f"search_space must be a dict of parameters; got {space!r}.")
    return clone(estimator), space
