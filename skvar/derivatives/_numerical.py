"""Prices without a closed form: American options, and options on shares with cash dividends.

The costly part of each, a boundary or a tree, depends on the market but not on spot. So scenarios
share it. Where only volatility differs among many scenarios, it is found on a fixed ladder of
volatilities and interpolated.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skvar.core._jit import as_kernel_array
from skvar.core._typing import Floats, Ints
from skvar.derivatives._black_scholes import State, european

# With less than this many years left (3 seconds), an option or a dividend is due.
MOMENT = 1e-7
# The distance between the rungs of the ladder, in log volatility.
_RUNG = 0.05
# The boundary's iteration is slow to settle where drift outweighs volatility by this factor.
_MAX_DRIFT = 6.0


class _Markets(NamedTuple):
    """Rows of volatility, rate, dividend yield and life, and how each scenario mixes them."""

    rows: Floats
    first: Ints
    weights: Floats


def american(
    state: State, sign: float, strike: Any, maturity: Any, on_tree: bool = False
) -> Floats:
    """An American call or put. `on_tree` asks for the slower method of release 0.1.0."""
    plain, payoff = european(state, sign, strike, maturity), sign * (state.spot - strike)
    price = np.maximum(plain, payoff)
    # A call is a put with spot and strike swapped, and rate and dividend yield swapped.
    earned, forgone = (state.rate, state.dividend_yield)[:: -int(sign)]
    life = maturity - state.elapsed
    early = (earned > np.minimum(forgone, 0)) & (life > MOMENT)
    if not early.any():
        return price
    # With a rate below zero there are two boundaries, which only the tree can follow.
    drift = abs(earned - forgone) * abs(life) ** 0.5
    regular = early & (earned > 0) & (not on_tree) & (drift < _MAX_DRIFT * state.volatility)
    log_spots, unit = -sign * np.log(state.spot / strike), state.spot if sign > 0 else strike
    market = state.volatility, earned, forgone, life
    if regular.all():
        return np.maximum(plain + _premiums(log_spots, market) * unit, price)
    for chosen, method, base in (
        (regular, _premiums, plain),
        (early & ~regular, _time_values, payoff),
    ):
        if len(rows := np.flatnonzero(np.broadcast_to(chosen, price.shape))):
            added = method(log_spots[rows], [_take(field, rows) for field in market])
            price[rows] = np.maximum(base[rows] + added * _take(unit, rows), price[rows])
    return price


def with_dividends(
    state: State,
    sign: float,
    strike: float,
    maturity: float,
    dividends: Sequence[tuple[float, float]],
    *,
    is_american: bool = False,
    barrier: float = 0.0,
    side: float = 0.0,
) -> Floats:
    """An option, or a knock-out, on a share that falls by each dividend. One must be left."""
    from skvar.solvers._trinomial import dividend_prices

    market = [state.volatility, state.rate, state.dividend_yield, maturity - state.elapsed]
    rows, first, weights = _shared_markets(market, len(state.spot))
    which = (first[:, None] + np.arange(weights.shape[1])).ravel()
    order = np.argsort(which, kind="stable")
    # Half a moment is added, so that a dividend whose time has just come counts as paid.
    left = np.array(
        [(max(maturity - when, 0) + MOMENT / 2, cash / strike) for when, cash in dividends]
    )
    contract = float(sign), is_american, barrier / strike if side else 0.0, float(side)
    spots = np.repeat(state.spot / strike, weights.shape[1])
    prices = np.empty(len(which))
    prices[order] = dividend_prices(contract, left, spots[order], rows, which[order])
    price = strike * (prices.reshape(weights.shape) * weights).sum(axis=1)
    return np.maximum(price, sign * (state.spot - strike)) if is_american else price


def _take(field: Any, rows: Any) -> Any:
    return field[rows] if isinstance(field, np.ndarray) else field


def _table(market: Sequence[Any], count: int) -> Floats:
    table = np.empty((count, len(market)))
    for column, field in enumerate(market):
        table[:, column] = field
    return table


def _shared_markets(market: Sequence[Any], count: int) -> _Markets:
    """The fewest markets that serve `count` scenarios."""
    moving = [field for field in market if isinstance(field, np.ndarray)]
    if not moving:
        return _Markets(_table(market, 1), np.zeros(count, np.int64), np.ones((count, 1)))
    if len(moving) == 1 and moving[0] is market[0]:
        levels = np.unique(market[0])
        if len(levels) > math.log(levels[-1] / levels[0]) / _RUNG + 4:
            return _ladder(market)
        rows, first = _table([levels, *market[1:]], len(levels)), levels.searchsorted(market[0])
        return _Markets(rows, first, np.ones((count, 1)))
    order = np.lexsort(moving)
    table = _table(market, count)[order]
    is_new = np.append(True, (table[1:] != table[:-1]).any(axis=1))
    first = np.empty(count, np.int64)
    first[order] = is_new.cumsum() - 1
    return _Markets(table[is_new], first, np.ones((count, 1)))


def _ladder(market: Sequence[Any]) -> _Markets:
    """Cubic interpolation among the four rungs around each volatility."""
    rungs, t = np.divmod(np.log(market[0]) / _RUNG, 1)
    volatilities = np.exp(_RUNG * np.arange(rungs.min() - 1, rungs.max() + 3))
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    weights = np.column_stack([inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)])
    rows = _table([volatilities, *market[1:]], len(volatilities))
    return _Markets(rows, (rungs - rungs.min()).astype(np.int64), weights)


def _premiums(log_spots: Floats, market: Sequence[Any]) -> Floats:
    from skvar.solvers._exercise_boundary import put_premiums

    volatilities = np.full(len(log_spots), market[0])
    return put_premiums(log_spots, volatilities, *_shared_markets(market, len(log_spots)))


def _time_values(log_spots: Floats, market: Sequence[Any]) -> Floats:
    from skvar.solvers._trinomial import put_time_values

    order = np.lexsort([log_spots, *(field for field in market if isinstance(field, np.ndarray))])
    values = np.empty(len(order))
    values[order] = put_time_values(
        log_spots[order], as_kernel_array(_table(market, len(order))[order])
    )
    return values
