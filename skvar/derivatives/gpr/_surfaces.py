"""What a pricer learns: the value of a book (`BookModel`), or any values (`ValueModel`).

A book has one `Surface` for each underlying. A smooth kernel cannot learn a kink, or a bend that
is narrower than the gaps between its training points, so:

- Each position is learnt on the coarsest of up to three grids that can follow it. Each grid has one
  process, a `Layer`, and the layers add up. What no grid can follow is priced exactly.
- A barrier option is one smooth formula while it lives, and another once it is touched. A layer has
  an output for each set of touched barriers, and each output learns from every point.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.gaussian_process.kernels import Kernel

from skvar.core._stored import Stored
from skvar.core._typing import Bools, Floats, Ints
from skvar.derivatives._black_scholes import State
from skvar.derivatives._book import Book
from skvar.derivatives._calendar import TRADING_DAYS
from skvar.derivatives._market import Market
from skvar.derivatives._position import Position, bumped_greeks, exact_greeks, revalue, total_value
from skvar.derivatives._scenarios import OWN_FACTORS, scenario_frame
from skvar.derivatives._threads import in_threads, serial_algebra
from skvar.derivatives.gpr._gaussian_process import GaussianProcess
from skvar.derivatives.gpr._grid_process import GridProcess, grid_errors
from skvar.derivatives.gpr._training_range import STEP, TrainingRange, outside_message

FACTORS = ("spot", "volatility", "rate", "elapsed")
# The share of their range by which training reaches past the scenarios, on each side.
_PADDING = np.array([0.05, 0.05, 0.05, 0.0])
# The nodes along each factor, on each grid. Those along spot are multiples of `n_points`.
_GRIDS = ((1, 6, 4, 5), (4, 18, 5, 8), (16, 24, 5, 12))
_MAX_NODES = 1000
# A finer grid must pay. It needs this many scenarios, and at most this many points for each.
_MIN_SCENARIOS, _POINTS_A_SCENARIO = 500, 1.5
# A grid follows a position if its error is below this share of the position's usual P&L.
_TOLERANCE = 1e-4
# An exercise boundary may cause this many times as much, since its error stays close to it.
_AT_BOUNDARY = 10.0
# With less than this many years left (an hour), an option has a kink that finer grids do not help.
_LAST_HOUR = 1 / (365 * 24)
# Scenarios predicted at a time.
_CHUNK = 2**15

States = dict[str, State]
Outside = dict[str, Bools]


class BookModel(Stored):
    """A surface for each underlying of a book."""

    def __init__(
        self,
        book: Book,
        market: Market,
        scenarios: pd.DataFrame,
        n_points: int | Sequence[int],
        kernel: Kernel | None,
    ) -> None:
        holdings = book._holdings(market)
        self.market, self.exchange = market, holdings.exchange
        self.columns = [str(column) for column in scenarios]
        today, states = holdings.states(), holdings.states(scenarios)
        with serial_algebra():
            self.surfaces = {
                name: Surface(positions, today[name], states[name], n_points, kernel)
                for name, positions in holdings.positions.items()
            }

    def _states(self, X: Any) -> States:
        scenarios = None if X is None else scenario_frame(X, self.columns)
        return self.market._book_states(self.exchange, scenarios)

    def read(self, X: Any) -> tuple[States, Outside]:
        """Checked scenarios by underlying, and which of them each surface has not seen."""
        states = self._states(X)
        return states, {name: part.outside(states[name]) for name, part in self.surfaces.items()}

    def why_outside(self, states: States, outside: Outside, row: int) -> str:
        """In words, how a scenario leaves the training range."""
        name = next(name for name in outside if outside[name][row])
        return f"{name}'s {self.surfaces[name].why_outside(states[name].take([row]))}"

    def values(self, states: States, outside: Outside, n_jobs: int | None) -> dict[str, Floats]:
        """The value on each underlying."""
        values = {name: np.empty(len(rows)) for name, rows in outside.items()}
        count = len(next(iter(values.values())))
        tasks = [
            (n, slice(start, start + _CHUNK)) for n in values for start in range(0, count, _CHUNK)
        ]

        def value(task: tuple[str, slice]) -> Floats:
            name, rows = task
            state = states[name].take(rows)
            return self.surfaces[name].value(state, outside[name][rows]) * state.exchange_rate

        with serial_algebra():
            for (name, rows), part in zip(
                tasks, in_threads(value, tasks, n_jobs, count), strict=True
            ):
                values[name][rows] = part
        return values

    def std(self, states: States, outside: Outside) -> Floats:
        """The uncertainty of the total: the processes are independent."""
        parts = (
            s.std(states[n], outside[n]) * states[n].exchange_rate for n, s in self.surfaces.items()
        )
        return np.sqrt(sum(part**2 for part in parts))

    def exact(self, states: States, rows: Ints, n_jobs: int | None) -> Floats:
        """The total in some scenarios, by full revaluation."""
        positions = {name: part.positions for name, part in self.surfaces.items()}
        chosen = {name: state.take(rows) for name, state in states.items()}
        return np.sum(list(revalue(positions, chosen, n_jobs).values()), axis=0)

    def greeks(self, scenario: Any) -> dict[str, Floats]:
        """The Greeks on each underlying, in one scenario or today."""
        states = self._states(scenario)
        return {n: s.greeks(states[n]) * states[n].exchange_rate for n, s in self.surfaces.items()}

    def training_points(self) -> dict[str, pd.DataFrame]:
        """The first grid of each underlying."""
        return {
            name: pd.DataFrame(part.training, columns=list(FACTORS), copy=True)
            for name, part in self.surfaces.items()
        }

    def kernels(self) -> dict[str, Kernel]:
        """The fitted kernel on the first grid of each underlying."""
        return {name: part.processes[0].kernel for name, part in self.surfaces.items()}

    def exact_rows(self) -> list[int]:
        """The rows of the book that no process learnt."""
        return sorted(position.row for part in self.surfaces.values() for position in part.exact)


class Layer:
    """The value of some positions on one grid, for each set of touched barriers.

    `prices` has two grids of values for each position: with its barrier alive, and touched.
    """

    def __init__(
        self, positions: Sequence[Position], prices: Floats, points: Floats, kernel: Kernel | None
    ) -> None:
        def lost_at_barriers(side: int) -> tuple[Floats, Floats]:
            """The barriers on one side in ascending order, and the value that each one guards."""
            rows = [row for row, position in enumerate(positions) if position.side == side]
            levels, places = np.unique(
                [positions[row].barrier for row in rows], return_inverse=True
            )
            guarded = np.zeros((len(levels), *prices.shape[2:]))
            np.add.at(guarded, places, prices[rows, 0] - prices[rows, 1])
            return levels, guarded

        (self.downs, below), (self.ups, above) = lost_at_barriers(1), lost_at_barriers(-1)
        certain = prices[:, 1].sum(axis=0)[None]
        # First the value with the lowest k down barriers alive; then what the up barriers from the
        # k-th on add to it.
        outputs = [np.concatenate([certain, below]).cumsum(axis=0)]
        if len(above):
            outputs += [above[::-1].cumsum(axis=0)[::-1], np.zeros_like(certain)]
        values = np.concatenate(outputs)
        self.process: GridProcess | GaussianProcess
        if kernel is None and max(values.shape[1:]) <= _MAX_NODES:
            self.process = GridProcess(values)
        else:
            self.process = GaussianProcess(points, values.reshape(len(values), -1).T, kernel)

    def value(self, points: Floats, watched: State) -> Floats:
        """The value at scaled `points`, after the paths of `watched`."""
        outputs = [np.searchsorted(self.downs, watched.extreme(1))]
        if len(self.ups):
            outputs += [
                len(self.downs) + 1 + np.searchsorted(self.ups, watched.extreme(-1), "right")
            ]
        return self.process.mean(points, outputs)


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
        self.positions, self.exact = list(positions), list(positions)
        self.box = _padded_range(today, scenarios)
        self.layers: list[Layer] = []
        self.has_boundary, self.step = False, STEP
        grids = _grids(n_points, self.box.moving, len(scenarios.spot))
        allowed: dict[int, float] = {}
        for sizes in grids:
            is_first = not self.layers
            end = self.box.high[-1] + _LAST_HOUR
            tried = [position for position in self.exact if is_first or position.maturity > end]
            if not tried:
                break
            design = self.box.design(sizes)
            state = self._state(design, today)
            prices = np.array([_alive_and_touched(position, state) for position in tried])
            if is_first:
                self.training = np.column_stack(np.broadcast_arrays(*state[: len(FACTORS)]))
                allowed = _allowed_errors(tried, prices, state)
            bends = np.array(
                [_holds_boundary(p, v[0], state) for p, v in zip(tried, prices, strict=True)]
            )
            prices = prices.reshape(len(tried), 2, *sizes)
            # A boundary would make the first kernel rough, and all other positions less accurate.
            limits = np.where(bends, _AT_BOUNDARY, 1.0) * [allowed[p.row] for p in tried]
            fits = (self._errors(tried, prices, state) <= limits) & ~(bends & is_first)
            if is_first or fits.any():
                learnt = [position for position, flag in zip(tried, fits, strict=True) if flag]
                points = self.box.scaled(list(design.T))
                self.layers.append(
                    Layer(learnt, prices[fits], points, kernel if is_first else None)
                )
                rows = {position.row for position in learnt}
                self.exact = [position for position in self.exact if position.row not in rows]
                self.has_boundary |= bool(bends[fits].any())
                self.step = STEP * grids[0][0] / sizes[0]

    @property
    def processes(self) -> list[GridProcess | GaussianProcess]:
        """The process on each grid."""
        return [layer.process for layer in self.layers]

    def _state(self, design: Floats, today: State) -> State:
        log_spot, log_volatility, rate, elapsed = (
            column if factor in self.box.moving else column[0]
            for factor, column in enumerate(design.T)
        )
        return State(np.exp(log_spot), np.exp(log_volatility), rate, elapsed, today.dividend_yield)

    def _errors(self, positions: Sequence[Position], prices: Floats, state: State) -> Floats:
        """For each position, about how far a process on this grid would be from its value."""
        with np.errstate(invalid="ignore", over="ignore"):
            errors = grid_errors(prices[:, 0])
            barred = [row for row, position in enumerate(positions) if position.side]
            if barred:
                errors[barred] += grid_errors(prices[barred, 1])
        low, high = self.box.low[0], self.box.high[0]
        for row in barred:
            # Near expiry, all that a knock-out is worth may lie unseen between two nodes.
            option = positions[row]
            life = max(option.maturity - self.box.high[-1], 0)
            width = np.min(option.own(state).volatility) * math.sqrt(life)
            if width * prices.shape[2] < high - low and low < math.log(option.barrier) < high:
                errors[row] = np.inf
        return errors

    def _points(self, state: State) -> Floats:
        return self.box.scaled(_coordinates(state))

    def _learnt(self, state: State, watched: State) -> Floats:
        points = self._points(state)
        return np.sum([layer.value(points, watched) for layer in self.layers], axis=0)

    def outside(self, state: State) -> Bools:
        """Which scenarios lie outside the training range."""
        return np.asarray(self.box.outside(_coordinates(state)).any(axis=0))

    def why_outside(self, state: State) -> str:
        """In words, how a single scenario leaves the training range."""
        outside = self.box.outside(_coordinates(state))
        if not outside.any():
            return "path touches a barrier, and training saw no paths"
        factor = int(outside.argmax())
        ends = np.array([self.box.low[factor], self.box.high[factor]])
        low, high = np.exp(ends) if factor < 2 else ends  # spot and volatility are held as logs
        return outside_message(FACTORS[factor], np.ravel(state[factor])[0], low, high)

    def value(self, state: State, outside: Bools) -> Floats:
        """The value in each scenario: exact in those that are `outside`."""
        value = self._learnt(state, state) + total_value(self.exact, state)
        if outside.any():
            value[outside] = total_value(self.positions, state.take(outside))
        return value

    def std(self, state: State, outside: Bools) -> Floats:
        """The uncertainty of `value`."""
        points = self._points(state)
        variance = sum(process.std(points) ** 2 for process in self.processes)
        return np.where(outside, 0.0, np.sqrt(variance))

    def learnt_greeks(self, state: State) -> Floats | None:
        """Delta, gamma and vega in one scenario, unless none of them comes from a process."""
        # Gamma jumps at an exercise boundary, and a process smooths that jump away.
        if self.has_boundary or self.outside(state)[0] or len(self.exact) == len(self.positions):
            return None

        def learnt(moved: State) -> Floats:
            return self._learnt(moved, state._replace(spot=state.spot.repeat(len(moved.spot))))

        step = (self.box.high[0] - self.box.low[0]) * self.step
        greeks = bumped_greeks(learnt, state, step)
        greeks[1] = bumped_greeks(learnt, state, 2 * step)[1]  # a wider step hides rounding
        return greeks + exact_greeks(self.exact, state)[:3]

    def greeks(self, state: State) -> Floats:
        """All Greeks in one scenario. What the process cannot know is exact."""
        greeks, learnt = exact_greeks(self.positions, state), self.learnt_greeks(state)
        if learnt is not None:
            # Vega is per unit of each option's own volatility; the process sees the market's.
            is_flat = all(position.volatility is None for position in self.positions)
            count = 3 if is_flat and FACTORS.index("volatility") in self.box.moving else 2
            greeks[:count] = learnt[:count]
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


def _grids(n_points: int | Sequence[int], moving: list[int], count: int) -> list[tuple[int, ...]]:
    """The sizes of the grids for `count` scenarios, from coarse to fine."""
    across = n_points[0] if isinstance(n_points, Sequence) else n_points
    first, *finer = (tuple((spot * across, *rest)[i] for i in moving) for spot, *rest in _GRIDS)
    if isinstance(n_points, Sequence):
        first = tuple(n_points)
        finer = [tuple(map(max, first, sizes)) for sizes in finer]
    budget = _POINTS_A_SCENARIO * count if count >= _MIN_SCENARIOS else 0
    return [first, *(s for s in finer if math.prod(s) <= budget and max(s) <= _MAX_NODES)]


def _alive_and_touched(position: Position, state: State) -> tuple[Floats, Floats]:
    """A position's value on a grid, without and with a touch of its barrier."""
    if not position.side:
        value = position.quantity * position.price(state)
        return value, value
    # The formula runs on past the barrier, where it may overflow. Then no grid follows it.
    with np.errstate(over="ignore", invalid="ignore"):
        alive = position.price(state, position.today[0])
    return position.quantity * alive, position.quantity * position.price(state, position.barrier)


def _allowed_errors(
    positions: Sequence[Position], prices: Floats, state: State
) -> dict[int, float]:
    """By row of the book. A small option may err as much as an average one."""
    barriers = np.array([[p.side, p.barrier if p.side else 0.0] for p in positions])
    is_alive = barriers[:, :1] * (state.spot - barriers[:, 1:]) > 0
    values = np.where(is_alive, prices[:, 0], prices[:, 1])
    usual = np.median(np.abs(values - np.median(values, axis=1, keepdims=True)), axis=1)
    is_option = np.array([position.is_option for position in positions])
    average = usual[is_option].mean() if is_option.any() else 0.0
    # Stock, futures and cash are smooth everywhere.
    allowed = np.where(is_option, _TOLERANCE * np.maximum(usual, average), np.inf)
    return {position.row: error for position, error in zip(positions, allowed, strict=True)}


def _holds_boundary(position: Position, values: Floats, state: State) -> bool:
    """Whether an American option is exercised at some points of a grid, and held at others."""
    if position.style != "american" or not position.quantity:
        return False
    time_value = values / position.quantity - position.sign * (state.spot - position.strike)
    held = time_value > 1e-12 * position.strike
    return bool(held.any() and not held.all())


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

    def values(self, X: Floats, outside: Outside, n_jobs: int | None) -> dict[str, Floats]:
        return {"value": self.process.mean(self._scaled(X))}

    def std(self, X: Floats, outside: Outside) -> Floats:
        return self.process.std(self._scaled(X))

    def greeks(self, row: Floats) -> dict[str, Floats]:
        slopes = {name: self._derivatives(row, i) for i, name in enumerate(self.columns)}
        endings = tuple(f":{factor}" for factor in OWN_FACTORS)
        return {
            name: np.array([*slopes[name], slopes.get(f"{name}:volatility", [np.nan])[0]])
            for name in self.columns
            if name not in ("rate", "elapsed") and not name.endswith(endings)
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
