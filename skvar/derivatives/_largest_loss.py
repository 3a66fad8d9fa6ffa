"""The most that a book can lose, whatever the spots do."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from skvar.core._typing import Floats
from skvar.derivatives._black_scholes import State
from skvar.derivatives._book import Holdings
from skvar.derivatives._position import Position

# Multiples of today's spot: next to nothing, a wide range, and a fine one around today.
_SPOTS = np.concatenate([[1e-9], np.geomspace(0.01, 1e3, 40), np.geomspace(0.6, 1.6, 60)])
_MAX_KINKS, _FINER = 200, 50


def least_value(holdings: Holdings, states: Mapping[str, State]) -> float:
    """The book's lowest value over all spots, paths and exchange rates; -inf if it has none.

    Volatility, rate and elapsed time are tried at both ends of their range in the scenarios, and
    volatility also in its middle.
    """
    today, held = holdings.states(), holdings.positions
    if any(_falls_without_end(held[name], states[name], today[name].spot[0]) for name in held):
        return -np.inf
    total = 0.0
    for name, positions in held.items():
        kinks = np.unique([x for p in positions for x in (p.strike, p.barrier) if x > 0])
        spots = np.append(today[name].spot * _SPOTS, kinks[:: len(kinks) // _MAX_KINKS + 1])
        least = _least(positions, np.unique(spots), _ends(states[name]))
        rate = states[name].exchange_rate
        if np.ndim(rate) == 0:
            total += least * rate
        elif least < 0:
            return -np.inf
    return total


def _least(positions: Sequence[Position], spots: Floats, ends: Sequence[State]) -> float:
    """The lowest value at these spots, and then on a finer grid around the worst one."""
    values = np.array([_worst(positions, end._replace(spot=spots)) for end in ends])
    end, place = divmod(int(values.argmin()), len(spots))
    around = spots[max(place - 1, 0) : place + 2]
    finer = ends[end]._replace(spot=np.linspace(around[0], around[-1], _FINER))
    return float(min(values.min(), _worst(positions, finer).min()))


def _ends(state: State) -> list[State]:
    """The corners of the scenarios' range in every factor but spot, and its middle volatility."""
    ranges = [{float(np.min(x)), float(np.max(x))} for x in state[1:4]]
    ranges[0].add((min(ranges[0]) + max(ranges[0])) / 2)
    corners = itertools.product(*ranges)
    return [State(None, vol, rate, time, state.dividend_yield) for vol, rate, time in corners]


def _worst(positions: Sequence[Position], state: State) -> Floats:
    """The value at each spot, if every barrier whose touch would do harm was touched."""
    value = np.zeros(len(state.spot))
    for position in positions:
        own = position.quantity * position.price(state)
        if position.side:
            own = np.minimum(own, position.quantity * position.price(state, position.barrier))
        value += own
    return value


def _falls_without_end(positions: Sequence[Position], state: State, spot: float) -> bool:
    far = 1e3 * max([spot, *(position.strike for position in positions if position.strike > 0)])
    near, further = _worst(positions, _ends(state)[0]._replace(spot=far * np.array([1.0, 2.0])))
    return bool(further < near - 1e-9 * far * sum(abs(p.quantity) for p in positions))
