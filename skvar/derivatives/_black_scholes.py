"""Closed-form Black-Scholes prices of one option, vectorised over scenarios.

`sign` is 1 for a call and -1 for a put. An option past its maturity is worth its payoff.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from skvar.core._typing import Floats

# A life so short that the formulas give the payoff, without dividing by zero.
_INSTANT = 1e-40


class State(NamedTuple):
    """The market of one underlying. `spot` is an array over scenarios; the rest may be numbers.

    `low` and `high` are the extremes on the way. `exchange_rate` turns values into the book's
    currency.
    """

    spot: Any
    volatility: Any
    rate: Any
    elapsed: Any
    dividend_yield: Any
    low: Any = np.inf
    high: Any = 0.0
    exchange_rate: Any = 1.0

    def take(self, rows: Any) -> "State":
        """Some of the scenarios."""
        return State(*(field[rows] if np.ndim(field) else field for field in self))

    def extreme(self, side: float) -> Floats:
        """The lowest spot on the way (`side` 1) or the highest (-1), the last one included."""
        return np.minimum(self.spot, self.low) if side > 0 else np.maximum(self.spot, self.high)


def _terms(state: State, spot: Any, level: Any, maturity: Any) -> tuple[Any, Any, Any, Any]:
    """d1 and d2 for ending above `level`, the prepaid forward, and the discount factor."""
    life = np.maximum(maturity - state.elapsed, _INSTANT)
    width = state.volatility * np.sqrt(life)
    d1 = (np.log(spot / level) + (state.rate - state.dividend_yield) * life) / width + width / 2
    return d1, d1 - width, spot * np.exp(-state.dividend_yield * life), np.exp(-state.rate * life)


def european(state: State, sign: Any, strike: Any, maturity: Any) -> Floats:
    """A European call or put."""
    life = maturity - state.elapsed
    if isinstance(life, float) and life <= 0:
        return np.maximum(sign * (state.spot - strike), 0.0)
    d1, d2, forward, discount = _terms(state, state.spot, strike, maturity)
    return sign * (forward * ndtr(sign * d1) - strike * discount * ndtr(sign * d2))


def image_power(state: State) -> Any:
    """The exponent of barrier / spot in the reflected term of `knock_out`."""
    return 2 * (state.rate - state.dividend_yield) / state.volatility**2 - 1


def knock_out(
    state: State, sign: float, strike: float, maturity: float, barrier: float, side: float
) -> Floats:
    """A continuously monitored knock-out with no rebate, alive above (`side` 1) or below (-1).

    By the method of images: the value of the payoff on the live side, less that value at the spot
    mirrored in the barrier. The formula runs on smoothly past the barrier, where the option is
    dead; the caller sets it to zero there.
    """

    def beyond(level: float, spot: Any, log_weight: Any) -> Floats:
        # In logs: at a low volatility the weight overflows and the probability underflows.
        d1, d2, forward, discount = _terms(state, spot, level, maturity)
        shares = forward * np.exp(log_weight + log_ndtr(side * d1))
        return sign * (shares - strike * discount * np.exp(log_weight + log_ndtr(side * d2)))

    def live_payoff(spot: Any, log_weight: Any) -> Floats:
        inner = strike if side * (strike - barrier) > 0 else barrier
        if sign == side:
            return beyond(inner, spot, log_weight)
        return beyond(barrier, spot, log_weight) - beyond(inner, spot, log_weight)

    log_weight = image_power(state) * np.log(barrier / state.spot)
    return live_payoff(state.spot, 0.0) - live_payoff(barrier**2 / state.spot, log_weight)
