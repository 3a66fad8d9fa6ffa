"""One position of a book: its price in each scenario, and Greeks by finite differences."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from skvar.core._stored import Stored
from skvar.core._typing import Floats
from skvar.derivatives._black_scholes import State, european, knock_out
from skvar.derivatives._dividends import Dividends, is_paid, paid_by
from skvar.derivatives._numerical import MOMENT, american, with_dividends
from skvar.derivatives._smile import Smile, log_smile, term_weight
from skvar.derivatives._threads import in_threads

GREEKS = ("delta", "gamma", "vega", "theta", "rho")
# The steps of the differences: spot and volatility in proportion, time in years, and the rate.
_SPOT_BUMP, _VOLATILITY_BUMP, _TIME_BUMP, _RATE_BUMP = 1e-4, 1e-3, 5e-4, 1e-4
# Scenarios and positions priced at a time: this bounds memory and keeps the arrays in cache.
_CHUNK, _BLOCK = 2**15, 16
# No scenario takes an option's own volatility beyond these.
_VOLATILITY_LIMITS = 1e-6, 10.0


@dataclass(frozen=True)
class Position(Stored):
    """A quantity of one instrument. `row` is its place in the book.

    `style` is "stock", "cash", "future", "european", "american", a live knock-"in" or knock-"out",
    or "dead". A barrier touched today has made its option "european" or "dead" for good. `side` is
    1 if spot is above a live barrier, -1 if below, and 0 without one. A future's `strike` is the
    price at which it is worth nothing.

    `volatility` and `dividend_yield` are the position's own, or None for the market's. `today`
    holds the market's spot and volatility, from which scenarios move. `dividends` are pairs of
    years and amount, and `later_dividends` those after its expiry. With a `smile`, volatility
    sticks to moneyness and not to the strike.
    """

    row: int
    style: str
    quantity: float
    sign: float
    strike: float
    maturity: float
    barrier: float
    side: float
    volatility: float | None = None
    dividend_yield: float | None = None
    today: tuple[float, float] = (1.0, 1.0)
    dividends: Dividends = ()
    smile: Smile = ()
    on_tree: bool = False
    later_dividends: Dividends = ()

    @property
    def is_option(self) -> bool:
        """Whether it is an option that is still alive."""
        return self.style in ("european", "american", "in", "out")

    def own(self, state: State) -> State:
        """The scenarios with this position's own volatility and dividend yield."""
        if self.dividend_yield is not None:
            state = state._replace(dividend_yield=self.dividend_yield)
        if self.volatility is None:
            return state
        spot, volatility = self.today
        own = self.volatility * (state.volatility / volatility) ** term_weight(self.maturity)
        if self.smile:
            moved = log_smile(self.smile, np.log(self.strike / state.spot))
            own = own * np.exp(moved - log_smile(self.smile, np.log(self.strike / spot)))
        return state._replace(volatility=np.clip(own, *_VOLATILITY_LIMITS))

    def price(self, state: State, watched: float | None = None) -> Floats:
        """The price of one unit in each scenario.

        A barrier is touched where spot has been at or beyond it. If `watched` is given, that one
        spot decides for all scenarios, so that the price stays smooth across the barrier.
        """
        return self.price_at(self.own(state), watched)

    def price_at(self, state: State, watched: float | None = None) -> Floats:
        """As `price`, where `state` already holds the position's own volatility and yield."""
        if self.style in ("cash", "dead"):
            return np.full(len(state.spot), float(self.style == "cash"))
        if self.style == "stock":
            return state.spot + paid_by(self.dividends, state.elapsed)
        if np.any(paid := paid_by(self.later_dividends, state.elapsed)):
            # It was settled before spot fell by these.
            state = state._replace(
                spot=state.spot + paid, low=state.low + paid, high=state.high + paid
            )
        if self.style == "future":
            return self.forward(state) - self.strike
        if not self.side:
            return self._option(state, 0.0)
        seen = state.extreme(self.side) if watched is None else watched
        alive = self.side * (seen - self.barrier) > 0
        # Dead scenarios are moved onto the barrier, since the formula can overflow beyond it.
        safe = state._replace(spot=np.where(alive, state.spot, self.barrier))
        out = (
            np.where(alive, self._option(safe, self.side), 0.0) if np.any(alive) else 0 * safe.spot
        )
        price = out if self.style == "out" else self._option(state, 0.0) - out
        return np.maximum(price, 0.0) if watched is None else price

    def forward(self, state: State) -> Floats:
        """The forward price of the underlying for this position's maturity."""
        carry = state.rate - state.dividend_yield
        forward = state.spot * np.exp(carry * np.maximum(self.maturity - state.elapsed, 0))
        for when, cash in self.dividends:
            lost = cash * np.exp(carry * (self.maturity - when))
            forward = forward - np.where(is_paid(when, state.elapsed), 0.0, lost)
        return forward

    def _option(self, state: State, side: float) -> Floats:
        """The plain option, or with a `side` the knock-out."""
        if not self.dividends:
            return self._without_dividends(state, side)
        price, is_american = np.empty(len(state.spot)), self.style == "american"
        due = ~np.broadcast_to(is_paid(self.dividends[-1][0], state.elapsed), price.shape)
        if due.any():
            contract = self.sign, self.strike, self.maturity, self.dividends
            price[due] = with_dividends(
                state.take(due), *contract, is_american=is_american, barrier=self.barrier, side=side
            )
        if not due.all():
            price[~due] = self._without_dividends(state.take(~due), side)
        if is_american and self.sign > 0:
            # The holder of a call may have exercised it on the way, to get the dividends.
            exercised = state.spot - self.strike + paid_by(self.dividends, state.elapsed)
            price = np.maximum(price, exercised)
        return price if side else np.maximum(price, 0.0)

    def _without_dividends(self, state: State, side: float) -> Floats:
        contract = self.sign, self.strike, self.maturity
        if side:
            return knock_out(state, *contract, self.barrier, side)
        if self.style == "american":
            return american(state, *contract, self.on_tree)
        return european(state, *contract)

    def greeks(self, state: State) -> Floats:
        """The `GREEKS` of one unit in a single scenario. No bump touches a barrier."""
        life = self.maturity - state.elapsed
        ahead = [
            when - state.elapsed for when, _ in self.dividends if when > state.elapsed + MOMENT
        ]
        # Time must step past neither the expiry nor a dividend.
        step = min([_TIME_BUMP, *(time / 50 for time in (life, *ahead) if time > MOMENT)])
        # Nine scenarios: each of four factors down and up, and then none.
        spot, volatility, time, rate = np.kron(np.eye(4, 5), [-1.0, 1.0])[:, :9]
        moved = self.own(state._replace(spot=state.spot * (1 + _SPOT_BUMP * spot)))
        moved = moved._replace(
            volatility=moved.volatility * (1 + _VOLATILITY_BUMP * volatility),
            elapsed=state.elapsed + step * time,
            rate=state.rate + _RATE_BUMP * rate,
        )
        prices = self.price_at(moved, state.extreme(self.side)[0])
        bumps = (
            _SPOT_BUMP * state.spot[0],
            _VOLATILITY_BUMP * moved.volatility[-1],
            step,
            _RATE_BUMP,
        )
        delta, vega, theta, rho = (prices[1::2] - prices[:8:2]) / (2 * np.array(bumps))
        if not self.is_option or life <= MOMENT:
            is_future = self.style == "future" and life > MOMENT
            return np.array([delta, 0.0, 0.0, theta * is_future, rho * is_future])
        gamma = (prices[0] + prices[1] - 2 * prices[-1]) / bumps[0] ** 2
        return np.array([delta, gamma, vega, theta, rho])


def total_value(
    positions: Sequence[Position], state: State, watched: float | None = None
) -> Floats:
    """The value of positions on one underlying in each scenario, in their own currency."""
    value = np.zeros(len(state.spot))
    for start in range(0, len(value) if positions else 0, _CHUNK):
        rows = slice(start, start + _CHUNK)
        part = state.take(rows)
        for position in positions:
            value[rows] += position.quantity * position.price(part, watched)
    return value


def revalue(
    positions: Mapping[str, Sequence[Position]], states: Mapping[str, State], n_jobs: int | None
) -> dict[str, Floats]:
    """The value on each underlying in each scenario, in the book's currency."""
    blocks = [
        (name, held[start : start + _BLOCK])
        for name, held in positions.items()
        for start in range(0, len(held), _BLOCK)
    ]
    count = len(states[blocks[0][0]].spot)
    values = {name: np.zeros(count) for name in positions}
    results = in_threads(
        lambda block: total_value(block[1], states[block[0]]), blocks, n_jobs, count
    )
    for (name, _), value in zip(blocks, results, strict=True):
        values[name] += value * states[name].exchange_rate
    return values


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
    """The `GREEKS` of positions on one underlying from exact prices, in their own currency."""
    zero = np.zeros(len(GREEKS))
    return sum((position.quantity * position.greeks(state) for position in positions), zero)
