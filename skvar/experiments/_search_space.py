"""The parameters that a study tunes, and the values that it may try."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, TypeAlias

from sklearn.base import clone

from skvar.core._reach import configured, parts
from skvar.experiments._plugins import BrokenPlugin


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`; whole numbers if both ends are."""

    low: float
    high: float
    log: bool = False

    @property
    def whole(self) -> bool:
        return isinstance(self.low, int) and isinstance(self.high, int)


Space: TypeAlias = dict[str, Range | list[Any]]


@dataclass(frozen=True)
class Candidate:
    """A model with its defaults, and the space searched around them."""

    name: str
    estimator: Any
    space: Space

    def build(self, params: Mapping[str, Any]) -> Any:
        """An unfitted estimator with some of the space's parameters set."""
        model = clone(self.estimator)
        values = {full_name(model, key): clone(value, safe=False) for key, value in params.items()}
        return model.set_params(**values)

    def defaults(self) -> dict[str, Any]:
        """The default of each parameter of the space."""
        values = self.estimator.get_params()
        return {key: values[full_name(self.estimator, key)] for key in self.space}

    def at(self, quantile: float, horizon: int, seed: int) -> "Candidate":
        """This candidate for one level and horizon, with every random part seeded."""
        model = configured(self.estimator, quantile=quantile, horizon=horizon)
        for part in parts(model):
            if "random_state" in part.get_params(deep=False):
                part.set_params(random_state=seed)
        return Candidate(self.name, model, self.space)


def candidate(name: str, estimator: Any, written: Mapping[str, Any], where: str = "") -> Candidate:
    """Read a space as users write it: a list is a choice, a table a range, anything else fixed.

    `where` is the space's name in messages. By default it is the section of a study file.
    """
    if isinstance(estimator, BrokenPlugin):  # its own message says more than "no such parameter"
        return Candidate(name, estimator, {})
    where = where or f"spaces.{name}"
    space: Space = {}
    fixed = {}
    for key, value in written.items():
        try:
            if key.rpartition("__")[2] in ("quantile", "horizon"):
                raise ValueError("the study itself sets the level and the horizon.")
            full_name(estimator, key)
            if isinstance(value, list | Range | Mapping):
                space[key] = _dimension(value)
            else:
                fixed[key] = _setting(value)
            _check_values(estimator, key, space.get(key, [fixed.get(key)]))
        except ValueError as error:
            raise ValueError(f"{where}.{key}: {error}") from None
    return Candidate(name, Candidate(name, estimator, {}).build(fixed), space)


def _check_values(estimator: Any, key: str, values: Range | list[Any]) -> None:
    """Refuse now what the model's declared constraints would refuse in a trial."""
    for value in (values.low, values.high) if isinstance(values, Range) else values:
        for part in parts(Candidate("", estimator, {}).build({key: value})):
            if hasattr(part, "_parameter_constraints"):
                part._validate_params()


def _dimension(value: Any) -> Range | list[Any]:
    if isinstance(value, Range):
        return value
    if isinstance(value, list):
        if not value:
            raise ValueError("the list of choices is empty.")
        return [_setting(choice) for choice in value]
    ends = [value.get("low"), value.get("high")]
    numbers = all(type(end) in (int, float) and math.isfinite(end) for end in ends)
    if not numbers or set(value) - {"low", "high", "log"} or value.get("log") not in (None, 0, 1):
        raise ValueError(f"write a range as {{low = 1, high = 9, log = true}}; got {dict(value)}.")
    span = Range(**value)
    if span.low >= span.high or (span.log and span.low <= 0):
        raise ValueError("low must be below high, and above 0 on a log scale.")
    return span


def _setting(value: Any) -> Any:
    """TOML has neither None nor tuples, so "none" and lists stand for them."""
    if isinstance(value, list):
        return tuple(value)
    return None if isinstance(value, str) and value == "none" else value


def full_name(model: Any, key: str) -> str:
    """The nested parameter that a short name means: `l1` for `quantilelinear__l1`."""
    names = list(model.get_params())
    found = [key] if key in names else [name for name in names if name.endswith(f"__{key}")]
    if not found:  # the key may name a step that RegressorVaR has since wrapped
        found = [
            name
            for name in names
            if f"__{name}".replace("__estimator__", "__").endswith(f"__{key}")
        ]
    if len(found) > 1:
        raise ValueError(f"several parts have this parameter; write one of {', '.join(found)}.")
    if not found:
        short = sorted({name.rpartition("__")[2] for name in names} - {"quantile", "horizon"})
        raise ValueError(f"the model has no such parameter. {suggestion(key, short)}")
    return found[0]


def suggestion(word: str, known: list[str]) -> str:
    """What to write instead of an unknown word."""
    close = get_close_matches(word, known, n=1)
    return (f"Did you mean {close[0]}? " if close else "") + f"Choose from: {', '.join(known)}."


def full_repr(value: Any) -> str:
    """Like `repr`, but with every parameter and no memory address: the same in every process."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        params = value.get_params(deep=False)
        settings = (f"{key}={full_repr(item)}" for key, item in params.items())
        return f"{type(value).__name__}({', '.join(settings)})"
    if isinstance(value, dict):
        return full_repr(list(value.items()))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(full_repr, value))}]"
    return re.sub(r" at 0x\w+", "", repr(value))
