"""What a pricer learns: the value of a book (`BookModel`), or any values (`ValueModel`).

A book has one `Surface` for each underlying. A smooth kernel cannot learn a kink, so each kind of
kink is removed before the fit:

- Barriers cut the range into pieces. On each piece the value is one formula, which is smooth over
  the whole range. The process has an output for each piece, and each learns from every point.
- An American option's time value starts as a parabola at the exercise boundary. That parabola is
  estimated from the training prices, subtracted, and added back to predictions.
- An option that bends between two training points, as it does near expiry, is priced exactly.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.gaussian_process.kernels import Kernel

from skvar.core._typing import Bools, Floats, Ints
from skvar.derivatives._black_scholes import State, image_power
from skvar.derivatives._book import Book
from skvar.derivatives._market import Market
from skvar.derivatives._position import Position, bumped_greeks, exact_greeks, total_value
from skvar.derivatives._scenarios import TRADING_DAYS, scenario_frame
from skvar.derivatives.gpr._gaussian_process import GaussianProcess
from skvar.derivatives.gpr._training_range import STEP, TrainingRange, outside_message

FACTORS = ("spot", "volatility", "rate", "elapsed")
# The share of their range by which training reaches past the scenarios, on each side.
_PADDING = np.array([0.05, 0.05, 0.05, 0.0])
# An option is learnt only if its value bends over at least this many gaps between training points:
# around its strike, and around its exercise boundary.
_RESOLUTION = 2.0
_BOUNDARY_RESOLUTION = 6.0
# Beyond its barrier, a learnt option's formula may grow by at most exp(_MAX_GROWTH).
_MAX_GROWTH = 3.0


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
        return self.market._states(None if X is None else scenario_frame(X, self.columns))

    def read(self, X: Any) -> tuple[States, Outside]:
        """Checked scenarios by underlying, and which of them each surface has not seen."""
        states = self._states(X)
        return states, {name: part.outside(states[name]) for name, part in self.surfaces.items()}

    def why_outside(self, states: States, outside: Outside, row: int) -> str:
        """In words, how a scenario leaves the training range."""
        name = next(name for name in outside if outside[name][row])
        return f"{name}'s {self.surfaces[name].why_outside(states[name].take([row]))}"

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
        parts = [
            total_value(part.positions, states[n].take(rows)) for n, part in self.surfaces.items()
        ]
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


class Surface:
    """The value of the positions on one underlying, learnt over `scenarios` and `today`."""

    def __init__(
        self,
        positions: Sequence[Position],
        today: State,
        scenarios: State,
        n_points: int | Sequence[int],
        kernel: Kernel | None,
    ) -> None:
        self.positions = list(positions)
        self.box = _padded_range(today, scenarios)
        design = self.box.design(n_points)
        state = self._state(design, today)
        across = n_points[0] if isinstance(n_points, Sequence) else n_points
        gap = (self.box.high[0] - self.box.low[0]) / (across - 1)
        sharp = [_too_sharp(position, state, gap) for position in positions]
        self.exact = [position for position, flag in zip(positions, sharp, strict=True) if flag]
        learnt = [position for position, flag in zip(positions, sharp, strict=True) if not flag]

        low, high = np.exp([self.box.low[0], self.box.high[0]])
        self.barriers = np.unique([p.barrier for p in learnt if p.side and low < p.barrier < high])
        points = self.box.scaled(list(design.T))
        self.bends: list[tuple[float, Floats]] = []
        pieces = self._price_pieces(learnt, state, points, np.array([low, *self.barriers, high]))
        self.process = GaussianProcess(points, pieces - self._parabolas(points)[:, None], kernel)
        self.training = np.column_stack(np.broadcast_arrays(*state[: len(FACTORS)]))

    def _state(self, design: Floats, today: State) -> State:
        log_spot, log_volatility, rate, elapsed = (
            column if factor in self.box.moving else column[0]
            for factor, column in enumerate(design.T)
        )
        return State(np.exp(log_spot), np.exp(log_volatility), rate, elapsed, today.dividend_yield)

    def _price_pieces(
        self, learnt: Sequence[Position], state: State, points: Floats, edges: Floats
    ) -> Floats:
        """A column of values for each piece between `edges`. Exercise boundaries are noted."""
        middles = (edges[1:] + edges[:-1]) / 2
        values = np.zeros((len(points), len(middles)))
        for position in learnt:
            prices = position.price(state, middles[0])[:, None]
            if position.side and position.barrier in self.barriers:
                above = position.price(state, middles[-1])[:, None]
                prices = np.where(middles > position.barrier, above, prices)
            elif position.style == "american":
                plane = _exercise_boundary(points, _time_value(position, state, prices[:, 0]))
                self.bends += [] if plane is None else [(position.quantity, plane)]
            values += position.quantity * prices
        return values

    def _parabolas(self, points: Floats) -> Floats:
        value = np.zeros(len(points))
        for quantity, plane in self.bends:
            value += quantity * np.maximum(plane[0] + np.dot(points, plane[1:]), 0) ** 2
        return value

    def _learnt(self, state: State, watched: Floats) -> Floats:
        points = self.box.scaled(_coordinates(state))
        pieces = np.searchsorted(self.barriers, watched) if len(self.barriers) else None
        return self.process.mean(points, pieces) + self._parabolas(points)

    def outside(self, state: State) -> Bools:
        """Which scenarios lie outside the training range."""
        return np.asarray(self.box.outside(_coordinates(state)).any(axis=0))

    def why_outside(self, state: State) -> str:
        """In words, how a single scenario leaves the training range."""
        factor = int(self.box.outside(_coordinates(state)).argmax())
        ends = np.array([self.box.low[factor], self.box.high[factor]])
        low, high = np.exp(ends) if factor < 2 else ends  # spot and volatility are held as logs
        return outside_message(FACTORS[factor], np.ravel(state[factor])[0], low, high)

    def value(self, state: State, outside: Bools) -> Floats:
        """The value in each scenario: exact in those that are `outside`."""
        value = self._learnt(state, state.spot) + total_value(self.exact, state)
        value[outside] = total_value(self.positions, state.take(outside))
        return value

    def std(self, state: State, outside: Bools) -> Floats:
        """The uncertainty of `value`."""
        return np.where(outside, 0.0, self.process.std(self.box.scaled(_coordinates(state))))

    def learns_greeks(self, state: State) -> bool:
        """Whether delta and gamma in one scenario come, at least in part, from the process."""
        # Gamma jumps at an exercise boundary, so a slightly misplaced one would spoil it.
        return not (self.bends or self.outside(state)[0] or self.exact == self.positions)

    def greeks(self, state: State) -> Floats:
        """Delta, gamma and vega in one scenario. What the process cannot know is exact."""
        if not self.learns_greeks(state):
            return exact_greeks(self.positions, state)

        def learnt(moved: State) -> Floats:
            return self._learnt(moved, state.spot.repeat(len(moved.spot)))

        step = (self.box.high[0] - self.box.low[0]) * STEP
        greeks = bumped_greeks(learnt, state, step)
        greeks[1] = bumped_greeks(learnt, state, 2 * step)[1]  # a wider step hides rounding
        greeks += exact_greeks(self.exact, state)
        if FACTORS.index("volatility") not in self.box.moving:
            greeks[2] = exact_greeks(self.positions, state)[2]
        return greeks


def _coordinates(state: State) -> list[Any]:
    return [np.log(state.spot), np.log(state.volatility), state.rate, state.elapsed]


def _padded_range(today: State, scenarios: State) -> TrainingRange:
    """The padded range of the scenarios. Spot always covers an ordinary day's move from today."""
    now, columns = np.hstack(_coordinates(today)), _coordinates(scenarios)
    low, high = (np.array([end(column) for column in columns]) for end in (np.min, np.max))
    moves = high > low
    low, high = np.where(moves, [np.minimum(low, now), np.maximum(high, now)], [low, high])
    day = today.volatility / np.sqrt(TRADING_DAYS)
    low[0], high[0] = min(low[0], now[0] - day), max(high[0], now[0] + day)
    padding = _PADDING * (high - low)
    return TrainingRange(low - padding, high + padding)


def _too_sharp(position: Position, state: State, gap: float) -> bool:
    """Whether the training points, `gap` apart in log spot, cannot follow a position."""
    if position.style in ("stock", "dead"):
        return False
    life = position.maturity - np.max(state.elapsed)
    if life <= np.ptp(state.elapsed) / 2:
        return True
    if np.min(state.volatility) * np.sqrt(life) < _RESOLUTION * gap:
        return True
    if position.style == "american":
        return _boundary_too_sharp(position, state, life, gap)
    if not position.side:
        return False
    growth = image_power(state) * np.log(position.barrier / state.spot)
    dead = position.side * (state.spot - position.barrier) < 0
    return bool((np.abs(growth[dead]) > _MAX_GROWTH).any())


def _boundary_too_sharp(position: Position, state: State, life: float, gap: float) -> bool:
    carry = max(np.abs(state.rate).max(), abs(state.dividend_yield), 1e-9)
    volatility = np.min(state.volatility)
    # The time value builds up over this distance from the exercise boundary.
    layer = min(volatility * np.sqrt(life), volatility**2 / (2 * carry))
    if layer >= _BOUNDARY_RESOLUTION * gap:
        return False
    held = _time_value(position, state, position.price(state)) > 0
    return bool(held.any() and not held.all())


def _time_value(position: Position, state: State, prices: Floats) -> Floats:
    """What an American option is worth above exercising it: exactly zero where it is exercised."""
    time_value = prices - position.sign * (state.spot - position.strike)
    return np.where(time_value > 1e-12 * position.strike, time_value, 0.0)


def _exercise_boundary(points: Floats, time_value: Floats) -> Floats | None:
    """A plane fitted to the square root of the time value. It is zero at the exercise boundary."""
    held = time_value > 0
    needed = 2 if points.shape[1] == 1 else 4 * points.shape[1]
    if held.all() or held.sum() < needed:
        return None
    nearest = np.flatnonzero(held)[np.argsort(time_value[held])[:needed]]
    terms = np.column_stack([np.ones(needed), points[nearest]])
    return np.linalg.lstsq(terms, np.sqrt(time_value[nearest]), 1e-3)[0]


class ValueModel:
    """One process in all columns. It has the methods of `BookModel`, with the one key "value"."""

    def __init__(
        self, X: Floats, y: Floats, columns: list[str], kernel: Kernel | None, box: TrainingRange
    ) -> None:
        self.points, self.columns, self.box = X.copy(), columns, box
        self.process = GaussianProcess(self._scaled(X), y[:, None], kernel)

    def _scaled(self, X: Floats) -> Floats:
        return self.box.scaled(list(X.T))

    def read(self, X: Floats) -> tuple[Floats, Outside]:
        return X, {"value": np.asarray(self.box.outside(list(X.T)).any(axis=0))}

    def why_outside(self, X: Floats, outside: Outside, row: int) -> str:
        i = self.box.outside(list(X[row])).argmax()
        return outside_message(self.columns[i], X[row, i], self.box.low[i], self.box.high[i])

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
