"""The two things that a pricer can have learnt: a book, or a table of values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.gaussian_process.kernels import Kernel

from skvar.core._typing import Bools, Floats, Ints
from skvar.derivatives._book import Book
from skvar.derivatives._box import STEP, Box, excess_in_words
from skvar.derivatives._market import Market
from skvar.derivatives._position import total
from skvar.derivatives._pricers import State
from skvar.derivatives._process import Process
from skvar.derivatives._scenarios import as_frame
from skvar.derivatives._surface import FACTORS, Surface

States = dict[str, State]
Outside = dict[str, Bools]


class BookModel:
    """A surface for each underlying of a book."""

    def __init__(
        self,
        book: Book,
        market: Market,
        scenarios: pd.DataFrame,
        n_points: int | Sequence[int],
        kernel: Kernel | None,
    ) -> None:
        self.market, self.columns = market, [str(column) for column in scenarios]
        today, states = market._states(), market._states(scenarios)
        self.surfaces = {
            name: Surface(positions, today[name], states[name], n_points, kernel)
            for name, positions in book._positions(market).items()
        }

    def _states(self, X: Any) -> States:
        return self.market._states(None if X is None else as_frame(X, self.columns))

    def read(self, X: Any) -> tuple[States, Outside]:
        """Checked scenarios by underlying, and which of them each surface has not seen."""
        states = self._states(X)
        return states, {name: part.outside(states[name]) for name, part in self.surfaces.items()}

    def excess(self, states: States, outside: Outside, row: int) -> str:
        """In words, how a scenario leaves the training range."""
        name = next(name for name in outside if outside[name][row])
        return f"{name}'s {self.surfaces[name].excess(states[name].take([row]))}"

    def values(self, states: States, outside: Outside) -> dict[str, Floats]:
        """The value on each underlying."""
        return {n: part.value(states[n], outside[n]) for n, part in self.surfaces.items()}

    def std(self, states: States, outside: Outside) -> Floats:
        """The uncertainty of the total: the processes are independent."""
        return np.sqrt(
            sum(part.std(states[n], outside[n]) ** 2 for n, part in self.surfaces.items())
        )

    def exact(self, states: States, rows: Ints) -> Floats:
        """The total in some scenarios, by full revaluation."""
        parts = [total(part.positions, states[n].take(rows)) for n, part in self.surfaces.items()]
        return np.sum(parts, axis=0)

    def greeks(self, scenario: Any) -> dict[str, Floats]:
        """Delta, gamma and vega on each underlying, in one scenario or today."""
        states = self._states(scenario)
        return {name: part.greeks(states[name]) for name, part in self.surfaces.items()}

    def training_points(self) -> dict[str, pd.DataFrame]:
        """Where each underlying was priced."""
        return {
            name: pd.DataFrame(part.training, columns=list(FACTORS), copy=True)
            for name, part in self.surfaces.items()
        }

    def kernels(self) -> dict[str, Kernel]:
        """The fitted kernel of each underlying."""
        return {name: part.process.kernel for name, part in self.surfaces.items()}

    def exact_rows(self) -> list[int]:
        """The rows of the book that no process learnt."""
        return sorted(position.row for part in self.surfaces.values() for position in part.exact)


class ValueModel:
    """One process in all columns. It has the methods of `BookModel`, with the one key "value"."""

    def __init__(
        self,
        X: Floats,
        y: Floats,
        columns: list[str],
        kernel: Kernel | None,
        box: Box | None = None,
    ) -> None:
        self.points, self.columns = X.copy(), columns
        self.box = box or Box(X.min(axis=0), X.max(axis=0))
        self.process = Process(self._scaled(X), y[:, None], kernel)

    def _scaled(self, X: Floats) -> Floats:
        return self.box.scaled(list(X.T))

    def read(self, X: Floats) -> tuple[Floats, Outside]:
        return X, {"value": self.box.outside(list(X.T))}

    def excess(self, X: Floats, outside: Outside, row: int) -> str:
        i = self.box.first_excess(list(X[row]))
        return excess_in_words(self.columns[i], X[row, i], self.box.low[i], self.box.high[i])

    def values(self, X: Floats, outside: Outside) -> dict[str, Floats]:
        return {"value": self.process.mean(self._scaled(X))}

    def std(self, X: Floats, outside: Outside) -> Floats:
        return self.process.std(self._scaled(X))

    def greeks(self, row: Floats) -> dict[str, Floats]:
        slopes = {name: self._derivatives(row, i) for i, name in enumerate(self.columns)}
        return {
            name: np.array([*slopes[name], slopes.get(f"{name}:volatility", [np.nan])[0]])
            for name in self.columns
            if name not in ("rate", "elapsed") and not name.endswith((":rate", ":volatility"))
        }

    def _derivatives(self, row: Floats, column: int) -> list[float]:
        """The first and the second, or NaN along a column that never moved."""
        step = STEP * (self.box.high[column] - self.box.low[column])
        if step == 0:
            return [np.nan, np.nan]
        rows = np.tile(row, (3, 1))
        rows[:, column] += [-step, 0, step]
        down, middle, up = self.process.mean(self._scaled(rows))
        return [(up - down) / (2 * step), (up - 2 * middle + down) / step**2]

    def training_points(self) -> dict[str, pd.DataFrame]:
        return {"value": pd.DataFrame(self.points, columns=self.columns, copy=True)}

    def kernels(self) -> dict[str, Kernel]:
        return {"value": self.process.kernel}
