"""What every test is given, and what it gives back."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skvar.core._typing import Floats, Ints


class Untestable(Exception):
    """A test cannot be computed on these data. The message says why."""


class Finding(NamedTuple):
    """The outcome of one test. `fault` is what to tell the user if it rejects."""

    statistic: float
    pvalue: float
    method: str
    fault: str
    asymptotic_pvalue: float = math.nan


@dataclass(frozen=True)
class Record:
    """Outcomes and forecasts, losses positive. A series that was not supplied is empty."""

    loss: Floats
    var: Floats
    es: Floats
    pit: Floats
    expectile: Floats
    quantile: float
    expectile_level: float
    simulations: int
    seed: tuple[int, ...]

    @property
    def days(self) -> int:
        return len(self.loss)

    @property
    def expected(self) -> float:
        return self.days * self.quantile

    @cached_property
    def hits(self) -> Ints:
        """The row numbers of the exceptions."""
        return np.flatnonzero(self.loss > self.var)

    def generator(self) -> np.random.Generator:
        """A fresh stream, so that no test's p-value depends on which others ran."""
        return np.random.default_rng(self.seed)

    def without_overlap(self, horizon: int) -> list[Self]:
        """The series of every `horizon`-th row. Together they hold each row once."""
        names = ("loss", "var", "es", "pit", "expectile")
        return [
            replace(
                self,
                seed=(*self.seed, start),
                **{name: getattr(self, name)[start::horizon] for name in names},
            )
            for start in range(min(horizon, self.days))
        ]
