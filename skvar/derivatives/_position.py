"""One position of a book: its price in each scenario, and Greeks by finite differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skvar.core._typing import Floats
from skvar.derivatives._black_scholes import State, american, european, knock_out

GREEKS = ("delta", "gamma", "vega")
_VOLATILITY_BUMP = 1e-3
# Scenarios priced at a time: this bounds memory and keeps the arrays in cache.
_CHUNK = 2**15


@dataclass(frozen=True)
class Position:
    """A quantity of one instrument. `row` is its place in the book.

    `style` is "stock", "european", "american", a live knock-"in" or knock-"out", or "dead". A
    barrier touched today has made its option "european" or "dead" for good. `side` is 1 if spot
    is above a live barrier, -1 if below, and 0 without one.
    """

    row: int
    style: str
    quantity: float
    sign: float
    strike: float
    maturity: float
    barrier: float
    side: float

    def price(self, state: State, watched: float | None = None) -> Floats:
        """The price of one unit in each scenario.

        A barrier is touched where spot is at or beyond it. If `watched` is given, that one spot
        decides for all scenarios, so that the price stays smooth across the barrier.
        """
        contract = self.sign, self.strike, self.maturity
        if self.style == "stock":
            return state.spot
        if self.style == "dead":
            return np.zeros(len(state.spot))
        if not self.side:
            return (american if self.style == "american" else european)(state, *contract)
        alive = self.side * ((state.spot if watched is None else watched) - self.barrier) > 0
        # Dead scenarios are moved onto the barrier, since the formula can overflow beyond it.
        safe = state._replace(spot=np.where(alive, state.spot, self.barrier))
        out = np.where(alive, knock_out(safe, *contract, self.barrier, self.side), 0.0)
        price = out if self.style == "out" else european(state, *contract) - out
        return np.maximum(price, 0.0) if watched is None else price


def total_value(
    positions: Sequence[Position], state: State, watched: float | None = None
) -> Floats:
    """The value of positions on one underlying in each scenario."""
    value = np.zeros(len(state.spot))
    for start in range(0, len(value), _CHUNK):
        rows = slice(start, start + _CHUNK)
        part = state.take(rows)
        for position in positions:
            value[rows] += position.quantity * position.price(part, watched)
    return value


def bumped_greeks(value: Callable[[State], Floats], state: State, step: float) -> Floats:
    """Delta, gamma and vega in a single scenario, by central differences of relative `step`."""
    bump = step * state.spot[0]
    down, middle, up = value(state._replace(spot=state.spot + np.array([-bump, 0, bump])))
    shifts = state.volatility * _VOLATILITY_BUMP * np.array([-1.0, 1.0])
    lower, higher = value(
        state._replace(spot=state.spot.repeat(2), volatility=state.volatility + shifts)
    )
    vega = (higher - lower) / (shifts[1] - shifts[0])
    return np.array([(up - down) / (2 * bump), (up - 2 * middle + down) / bump**2, vega])


def exact_greeks(positions: Sequence[Position], state: State) -> Floats:
    """Delta, gamma and vega from exact prices. No bump touches a barrier."""
    return bumped_greeks(lambda moved: total_value(positions, moved, state.spot[0]), state, 1e-4)
