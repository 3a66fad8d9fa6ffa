"""The learnt value of the positions on one underlying.

A smooth kernel cannot learn a kink, so each kind is taken out before the fit:

- Barriers cut the range into pieces. On each piece the value is one formula, which runs on smoothly
  over the whole range. The process has an output for each, and each learns from every point.
- Above its payoff, an American option's value starts as a parabola at the exercise boundary. That
  parabola is located from the training prices, subtracted, and added back to predictions.
- An option that bends between two training points, as it does near expiry, is priced exactly.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from skvar.core._typing import Bools, Floats
from skvar.derivatives._box import STEP, Box, excess_in_words
from skvar.derivatives._position import Position, bumped, exact_greeks, total
from skvar.derivatives._pricers import State, image_power
from skvar.derivatives._process import Process
from skvar.derivatives._scenarios import TRADING_DAYS

FACTORS = ("spot", "volatility", "rate", "elapsed")
# The share of their range by which training reaches past the scenarios, on each side.
_PADDING = np.array([0.05, 0.05, 0.05, 0.0])
# The gaps between training points that a learnt option's bend must span: at its strike, and at
# its exercise boundary.
_RESOLUTION = 2.0
_BOUNDARY_RESOLUTION = 6.0
# The log of the most by which a barrier's formula may grow on its dead side.
_MAX_GROWTH = 3.0


class Surface:
    """One process for `positions`, trained over the range of `scenarios` and of `today`."""

    def __init__(
        self,
        positions: Sequence[Position],
        today: State,
        scenarios: State,
        n_points: int | Sequence[int],
        kernel: Kernel | None,
    ) -> None:
        self.positions = list(positions)
        self.box = _box(today, scenarios)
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
        self.process = Process(points, pieces - self._bent(points)[:, None], kernel)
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
                plane = _boundary(points, _excess(position, state, prices[:, 0]))
                self.bends += [] if plane is None else [(position.quantity, plane)]
            values += position.quantity * prices
        return values

    def _bent(self, points: Floats) -> Floats:
        value = np.zeros(len(points))
        for quantity, plane in self.bends:
            value += quantity * np.maximum(plane[0] + np.dot(points, plane[1:]), 0) ** 2
        return value

    def _learnt(self, state: State, watched: Floats) -> Floats:
        points = self.box.scaled(_coordinates(state))
        pieces = np.searchsorted(self.barriers, watched) if len(self.barriers) else None
        return self.process.mean(points, pieces) + self._bent(points)

    def outside(self, state: State) -> Bools:
        """Which scenarios lie outside the training range."""
        return self.box.outside(_coordinates(state))

    def excess(self, state: State) -> str:
        """In words, how a single scenario leaves the training range."""
        factor = self.box.first_excess(_coordinates(state))
        ends = np.array([self.box.low[factor], self.box.high[factor]])
        return excess_in_words(
            FACTORS[factor], np.ravel(state[factor])[0], *(np.exp(ends) if factor < 2 else ends)
        )

    def value(self, state: State, outside: Bools) -> Floats:
        """The value in each scenario: exact in those that are `outside`."""
        value = self._learnt(state, state.spot) + total(self.exact, state)
        value[outside] = total(self.positions, state.take(outside))
        return value

    def std(self, state: State, outside: Bools) -> Floats:
        """The uncertainty of `value`."""
        return np.where(outside, 0.0, self.process.std(self.box.scaled(_coordinates(state))))

    def learns_greeks(self, state: State) -> bool:
        """Whether the process has a share in the delta and gamma of one scenario."""
        # Gamma jumps at an exercise boundary, so a slightly misplaced one would spoil it.
        return not (self.bends or self.outside(state)[0] or self.exact == self.positions)

    def greeks(self, state: State) -> Floats:
        """Delta, gamma and vega in one scenario. What the process cannot know is exact."""
        if not self.learns_greeks(state):
            return exact_greeks(self.positions, state)

        def learnt(moved: State) -> Floats:
            return self._learnt(moved, state.spot.repeat(len(moved.spot)))

        step = (self.box.high[0] - self.box.low[0]) * STEP
        greeks = bumped(learnt, state, step)
        greeks[1] = bumped(learnt, state, 2 * step)[1]  # a second difference feels rounding more
        greeks += exact_greeks(self.exact, state)
        if FACTORS.index("volatility") not in self.box.moving:
            greeks[2] = exact_greeks(self.positions, state)[2]
        return greeks


def _coordinates(state: State) -> list[Any]:
    return [np.log(state.spot), np.log(state.volatility), state.rate, state.elapsed]


def _box(today: State, scenarios: State) -> Box:
    """The padded range of the scenarios. Spot always covers an ordinary day's move from today."""
    now, columns = np.hstack(_coordinates(today)), _coordinates(scenarios)
    low, high = (np.array([end(column) for column in columns]) for end in (np.min, np.max))
    moves = high > low
    low, high = np.where(moves, [np.minimum(low, now), np.maximum(high, now)], [low, high])
    day = today.volatility / np.sqrt(TRADING_DAYS)
    low[0], high[0] = min(low[0], now[0] - day), max(high[0], now[0] + day)
    padding = _PADDING * (high - low)
    return Box(low - padding, high + padding)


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
    held = _excess(position, state, position.price(state)) > 0
    return bool(held.any() and not held.all())


def _excess(position: Position, state: State, prices: Floats) -> Floats:
    """What an American option is worth above exercising it: exactly zero where it is exercised."""
    excess = prices - position.sign * (state.spot - position.strike)
    return np.where(excess > 1e-12 * position.strike, excess, 0.0)


def _boundary(points: Floats, excess: Floats) -> Floats | None:
    """The plane that the root of an American option's `excess` over its payoff starts along."""
    held = excess > 0
    needed = 2 if points.shape[1] == 1 else 4 * points.shape[1]
    if held.all() or held.sum() < needed:
        return None
    nearest = np.flatnonzero(held)[np.argsort(excess[held])[:needed]]
    terms = np.column_stack([np.ones(needed), points[nearest]])
    return np.linalg.lstsq(terms, np.sqrt(excess[nearest]), 1e-3)[0]
