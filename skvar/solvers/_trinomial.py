"""Trinomial trees whose value is smooth in spot: for American puts, and for cash dividends.

The nodes are fixed relative to the strike, not to the spot, so one tree serves every spot and a
price is read off it by interpolation. They lie sigma * sqrt(3 dt) apart. The nodes of the put's
tree move with the drift, which makes the branch probabilities 1/6, 2/3 and 1/6 whatever the market.
Those of the tree with dividends stand still, so that a barrier stays on a node.
"""

import math

import numpy as np
from numpy import uint64

from skvar.core._jit import kernel, vector_kernel
from skvar.core._typing import Floats, Ints

_MIN_STEPS, _MAX_STEPS = 120.0, 20_000.0
# Sets the step so that the error stays within a few parts in 100,000 of the strike.
_STEP_ERROR = 1e-4
# Nodes more standard deviations than this from every spot are left out.
_REACH = 5.5
# Spare nodes on each side of the spots, for interpolation.
_MARGIN = 6
# A time value no larger than this means that the put is exercised.
_ROUNDING = 1e-15
_MAX_NODES = 4000

# The sign (1 for a call), whether it is American, the barrier, and the side on which the option
# lives: 1 above the barrier, -1 below it, 0 without one. The strike is 1.
Contract = tuple[float, bool, float, float]


@kernel
def _step_count(volatility: float, rate: float, dividend: float, life: float) -> float:
    """Not a whole number, so that prices do not jump when the count changes."""
    carry = max(abs(rate), abs(dividend))
    drift = (abs(rate - dividend) + carry) / volatility + volatility
    yearly = max((carry * drift / _STEP_ERROR) ** (2 / 3), 20 * volatility**2)
    return min(_MIN_STEPS + life * yearly, _MAX_STEPS)


@kernel
def _european(spot: float, volatility: float, rate: float, dividend: float, life: float) -> float:
    width = volatility * math.sqrt(life)
    d2 = (math.log(spot) + (rate - dividend) * life) / width - width / 2
    if d2 > 8:
        return 0.0
    if d2 + width < -8:
        return math.exp(-rate * life) - spot * math.exp(-dividend * life)
    cash = math.exp(-rate * life) * math.erfc(d2 / math.sqrt(2))
    return (cash - spot * math.exp(-dividend * life) * math.erfc((d2 + width) / math.sqrt(2))) / 2


@vector_kernel
def _step_back(
    later: Floats,
    now: Floats,
    spots: Floats,
    nodes: tuple[int, int, int],
    growth: float,
    discount: float,
    payout: float,
) -> None:
    """Fill `now` from `later` between the outer `nodes`; past the middle one nobody exercises.

    Near the exercise boundary the value exceeds the payoff by a parabola, three times one step's
    carry high at one node's distance. A plain maximum snaps the boundary to a node, which is the
    source of a tree's wobble. The rounded maximum here is exact for that parabola wherever the
    boundary lies.
    """
    # Unsigned, because the check for a negative index would stop the loops being vectorised.
    low, middle, high, one = uint64(nodes[0]), uint64(nodes[1]), uint64(nodes[2]), uint64(1)
    for node in range(low, high):
        now[node] = discount * (later[node - one] + 4 * later[node] + later[node + one]) * (1 / 6)
    for node in range(low, middle):
        spot, held = spots[node] * growth, now[node]
        excess = held - (1 - spot)
        height = max(3 * (1 - discount - spot * payout), 0.0)
        # The root of 5 d^2 + 2 d = 1 + 6 excess / height is the boundary's distance in nodes.
        root = math.sqrt(height * max(6 * height + 30 * excess, height))
        rounded = 1 - spot + max(7 * height + 30 * excess - 2 * root, 0.0) * (1 / 25)
        exercised = 1 - spot if 6 * excess <= -height else rounded
        now[node] = held if excess >= height else exercised


@kernel
def _time_values(
    first: int,
    count: int,
    steps: float,
    volatility: float,
    rate: float,
    dividend: float,
    life: float,
) -> Floats:
    """Value minus (1 - spot) today, at `count` nodes from number `first`."""
    dt = life / steps
    spacing = volatility * math.sqrt(3 * dt)
    drift = (rate - dividend) * dt - math.log((2 + math.cosh(spacing)) / 3)
    # The tree runs a whole number of steps, and so past today by this share of one.
    last, overshoot = int(steps), 1 - steps % 1
    reach = int(_REACH * math.sqrt(steps / 3)) + 1
    spots = np.exp(spacing * np.arange(first - reach, first + count + reach) - drift * overshoot)
    # The closed form covers the step before expiry, where the payoff has its kink.
    later = np.empty(len(spots))
    for node, spot in enumerate(spots * math.exp(drift * last)):
        later[node] = max(_european(spot, volatility, rate, dividend, dt), 1 - spot)
    now = later.copy()
    discount, payout = math.exp(-rate * dt), -math.expm1(-dividend * dt)
    # Above this node at step 0 the payoff is so far below zero that holding wins outright.
    idle = math.log((1 + 6 * (abs(1 - discount) + abs(payout))) / spots[0]) / spacing + 2
    for step in range(last - 1, -1, -1):
        low = max(reach - step, 1)
        high = len(spots) - low
        middle = int(min(max(idle - step * drift / spacing, low), high))
        _step_back(later, now, spots, (low, middle, high), math.exp(drift * step), discount, payout)
        later, now = now, later
    earlier, later = later - (1 - spots), now - (1 - spots * math.exp(drift))
    return ((1 - overshoot) * earlier + overshoot * later)[reach : reach + count]


@kernel
def _signed_roots(time_values: Floats) -> Floats:
    """Square roots, continued below zero in a straight line where the put is exercised.

    The time value has a kink in its slope at the exercise boundary. This curve has none.
    """
    roots = np.sqrt(np.maximum(time_values, 0.0))
    for node in range(len(roots) - 3, -1, -1):
        if time_values[node] <= _ROUNDING and roots[node + 2] > roots[node + 1]:
            roots[node] = min(2 * roots[node + 1] - roots[node + 2], 0.0)
    # With negative rates the put is also held below a second boundary.
    for node in range(2, len(roots)):
        if time_values[node] <= _ROUNDING and time_values[node - 2] > _ROUNDING:
            roots[node] = min(2 * roots[node - 1] - roots[node - 2], 0.0)
    return roots


@kernel
def _taylor(y: Floats, node: int) -> tuple[float, float]:
    """The slope and half the curvature at a node, from its four neighbours."""
    slope = (8 * (y[node + 1] - y[node - 1]) - (y[node + 2] - y[node - 2])) / 12
    return slope, (16 * (y[node + 1] + y[node - 1]) - y[node + 2] - y[node - 2] - 30 * y[node]) / 24


@kernel
def _interpolate(y: Floats, place: float) -> float:
    """Quintic Hermite interpolation: delta and gamma are continuous across nodes."""
    node = int(place)
    t, s = place - node, 1 - (place - node)
    slope, bend = _taylor(y, node)
    left = y[node] * (1 + 3 * t + 6 * t * t) + slope * t * (1 + 3 * t) + bend * t * t
    slope, bend = _taylor(y, node + 1)
    right = y[node + 1] * (1 + 3 * s + 6 * s * s) - slope * s * (1 + 3 * s) + bend * s * s
    return left * s**3 + right * t**3


@kernel
def put_time_values(log_spots: Floats, markets: Floats) -> Floats:
    """What American puts of strike 1 are worth above 1 - spot.

    Row i of `markets` holds the volatility, rate, dividend yield and life for `log_spots[i]`.
    Neighbouring rows share a tree if their markets are equal and their spots ascend.
    """
    result = np.empty(len(log_spots))
    start = 0
    while start < len(log_spots):
        volatility, rate, dividend, life = markets[start]
        steps = _step_count(volatility, rate, dividend, life)
        spacing = volatility * math.sqrt(3 * life / steps)
        stop = start + 1
        while (
            stop < len(log_spots)
            and (markets[stop, 0], markets[stop, 1]) == (volatility, rate)
            and (markets[stop, 2], markets[stop, 3]) == (dividend, life)
            and 0 <= log_spots[stop] - log_spots[stop - 1] < _REACH * volatility * math.sqrt(life)
        ):
            stop += 1
        first = math.floor(log_spots[start] / spacing) - _MARGIN
        count = math.floor(log_spots[stop - 1] / spacing) + _MARGIN + 2 - first
        roots = _signed_roots(_time_values(first, count, steps, volatility, rate, dividend, life))
        for row in range(start, stop):
            result[row] = max(_interpolate(roots, log_spots[row] / spacing - first), 0.0) ** 2
        start = stop
    return result


@kernel
def _read(values: Floats, spots: Floats, spacing: float, spot: float) -> float:
    """The value at any spot. Beyond the tree it is a straight line."""
    if spots[2] < spot < spots[-4]:
        return _interpolate(values, math.log(spot / spots[0]) / spacing)
    node = 2 if spot <= spots[2] else len(spots) - 5
    slope = (values[node + 1] - values[node]) / (spots[node + 1] - spots[node])
    return values[node] + slope * (spot - spots[node])


@vector_kernel
def _roll_back(
    values: Floats, floor: Floats, spots: Floats, side: float, steps: int, odds: tuple[float, ...]
) -> Floats:
    """Take `steps` back in time. `odds` are the discounted chances of down, level and up."""
    now, one, last = values.copy(), uint64(1), len(values) - 1
    down, level, up = odds
    growth = spots[1] / spots[0]
    for _ in range(steps):
        for node in range(one, uint64(last)):
            held = down * values[node - one] + level * values[node] + up * values[node + one]
            now[node] = held if held > floor[node] else floor[node]
        now[0] = now[1] + (now[1] - now[2]) / growth
        now[last] = now[last - 1] + (now[last - 1] - now[last - 2]) * growth
        _knock_out(now, side)
        values, now = now, values
    return values


@kernel
def _knock_out(values: Floats, side: float) -> None:
    """Zero on the barrier, which is the fourth node from its end, and a mirror image beyond."""
    if side:
        barrier, inward = (3, 1) if side > 0 else (len(values) - 4, -1)
        values[barrier] = 0.0
        for distance in range(1, 4):
            values[barrier - inward * distance] = -values[barrier + inward * distance]


@kernel
def _dividend_nodes(
    contract: Contract, spacing: float, reach: float, paid: float
) -> tuple[Floats, float]:
    """The spots of the nodes and their spacing. A node lies on the barrier, or else the strike."""
    _, _, barrier, side = contract
    anchor = barrier if side else 1.0
    low = 0.0 if side > 0 else math.log(min(anchor, 1.0) / anchor) - reach
    high = 0.0 if side < 0 else math.log((max(anchor, 1.0) + paid) / anchor) + reach
    spacing = max(spacing, (high - low) / _MAX_NODES)
    nodes = np.arange(math.floor(low / spacing) - 3, math.ceil(high / spacing) + 4)
    return anchor * np.exp(spacing * nodes), spacing


@kernel
def _dividend_tree(
    contract: Contract, market: Floats, dividends: Floats
) -> tuple[Floats, Floats, float]:
    """Today's values, the spots of their nodes, and the spacing of those."""
    sign, american, barrier, side = contract
    volatility, rate, dividend, life = market
    dividends = dividends[dividends[:, 0] < life]
    drift = rate - dividend - volatility**2 / 2
    # A dividend that is near leaves a sharp bend in today's value, which needs a fine tree.
    near = life / (life - dividends[0, 0]) if len(dividends) else 1.0
    steps = max(600 + 400 * life, min(8 * near, 6000), 10 * life * (drift / volatility) ** 2)
    longest = life / min(steps, _MAX_STEPS)
    reach = _REACH * volatility * math.sqrt(life) + abs(drift) * life
    spots, spacing = _dividend_nodes(
        contract, volatility * math.sqrt(3 * longest), min(reach, 25.0), dividends[:, 1].sum()
    )
    values = np.maximum(sign * (spots - 1), 0.0)
    floor = values.copy() if american else np.full(len(spots), -np.inf)
    # Nodes miss a part of the kink at the strike. This is Euler and Maclaurin's correction.
    place = -math.log(spots[0]) / spacing
    if 0 <= place < len(spots) - 1:
        node, share = int(place), place % 1
        missed = spacing * (share**2 - share + 1 / 6) / 2
        values[node] += missed * (1 - share)
        values[node + 1] += missed * share
    _knock_out(values, side)

    reached = 0.0
    for index in range(len(dividends) - 1, -2, -1):
        until = dividends[index, 0] if index >= 0 else life
        count = math.ceil((until - reached) / longest - 1e-9)
        if count > 0:
            dt = (until - reached) / count
            moves = max(
                (volatility**2 * dt + (drift * dt) ** 2) / spacing**2, abs(drift) * dt / spacing
            )
            # The tilt makes the forward exact, so that far from the strike the value is a line.
            excess = math.expm1((rate - dividend) * dt) - moves * (math.cosh(spacing) - 1)
            tilt = excess / math.sinh(spacing)
            half = math.exp(-rate * dt) / 2
            odds = half * (moves - tilt), half * (2 - 2 * moves), half * (moves + tilt)
            values = _roll_back(values, floor, spots, side, count, odds)
        reached = until
        if index >= 0:
            after = values.copy()
            for node in range(len(spots)):
                spot = max(spots[node] - dividends[index, 1], 0.0)
                dead = side != 0 and side * (spot - barrier) <= 0
                values[node] = 0.0 if dead else max(_read(after, spots, spacing, spot), floor[node])
            _knock_out(values, side)
    return values, spots, spacing


@kernel
def dividend_prices(
    contract: Contract, dividends: Floats, spots: Floats, markets: Floats, which: Ints
) -> Floats:
    """Prices of an option on a share whose price falls by each cash dividend.

    A row of `dividends` holds the time from that dividend to expiry, and its amount; the earliest
    dividend comes first. `which` gives the row of `markets` for each spot, and must ascend.
    """
    result = np.empty(len(spots))
    row = 0
    while row < len(spots):
        market = which[row]
        values, nodes, spacing = _dividend_tree(contract, markets[market], dividends)
        while row < len(spots) and which[row] == market:
            result[row] = _read(values, nodes, spacing, spots[row])
            row += 1
    return result
