"""Made-up markets with bars, from which the pooled network learns before it sees a real day.

They have what is known of returns in general: volatility that clusters at several speeds, a
leverage effect, heavy tails and jumps. Some are calm, drift, seldom trade, or follow a GARCH.
"""

import numpy as np

from skvar.core._typing import Floats

_STEPS_A_DAY = 8


def simulated_markets(count: int, length: int, seed: int) -> list[tuple[Floats, Floats]]:
    """Returns, and bars as `make_xy` gives them, of `count` markets."""
    random = np.random.default_rng(seed)

    def between(low: float, high: float, share: float = 1.0) -> Floats:
        """A parameter for each market, which is 0 in all but `share` of them."""
        return random.uniform(low, high, count) * (random.random(count) < share)

    shape = (length, count)
    # A day's own variance cannot be foreseen, which gives heavy tails.
    dof = 1 / between(0.03, 0.22)
    spread = np.sqrt((dof - 2) / random.chisquare(dof, shape))
    night = between(0.03, 0.4, 0.85)
    gaps = np.sqrt(night) * spread * random.standard_t(5, shape) * np.sqrt(0.6)
    news = random.random(shape) < between(0.001, 0.016, 0.5)
    gaps += news * between(1.5, 4.5) * random.normal(-0.1, 1, shape)
    step = np.sqrt((1 - night) / _STEPS_A_DAY) * spread
    moves = step * random.normal(size=(_STEPS_A_DAY, *shape))
    path = gaps + np.cumsum(moves, axis=0)
    # The extremes within each step are those of a Brownian bridge.
    reach = np.sqrt(moves**2 + 2 * step**2 * random.exponential(size=(2, *moves.shape)))
    highs = (path + (reach[0] - moves) / 2).max(axis=0)
    lows = (path - (reach[1] + moves) / 2).min(axis=0)
    prices = np.array([gaps, highs, lows, path[-1]])
    leverage = between(-0.15, 0.85, 0.85)
    # Falls are sharper than rises where there is leverage.
    prices *= 1 + (between(-0.03, 0.04) + 0.09 * leverage) * np.tanh(-prices / 1.5)
    prices -= prices[3].mean(axis=0) * np.array([0, 1, 1, 1])[:, None, None]
    shocks = prices[3] / prices[3].std(axis=0)

    stochastic, quick = _stochastic_volatility(shocks, leverage, random)
    is_garch = random.random(count) < 0.2
    volatility = np.where(is_garch, _garch_volatility(shocks, leverage, random), stochastic)
    volatility **= np.where(random.random(count) < 0.15, between(0, 0.7, 0.6), 1)
    opens, highs, lows, closes = prices * volatility
    drift = between(-0.01, 0.06) + between(-0.15, 0.15, 0.1)
    returns = closes + drift * np.median(volatility, axis=0)
    returns[1:] += between(-0.15, 0.25, 0.3) * closes[:-1]
    activity = between(0.1, 0.6) * (quick + np.log(spread)) + between(0.5, 1.2) * news
    activity += between(0.1, 0.4) * random.normal(size=shape)
    activity += np.cumsum(0.02 * random.normal(size=shape), axis=0)
    # Each real market has its own frictions, so the usual size of ranges and gaps must say little.
    noise = np.exp(between(-0.3, 0.4) + between(0.05, 0.3) * random.normal(size=(2, *shape)))
    highs, lows = noise * [np.maximum(highs - closes, 0), np.minimum(lows - closes, 0)]
    opens = (
        between(0.6, 1.2, 0.9) * opens + between(0, 0.5, 0.5) * (moves[0] + moves[1]) * volatility
    )
    opens -= returns
    highs, lows = np.maximum(highs, opens), np.minimum(lows, opens)
    bars = np.stack([opens, highs, lows, np.exp(activity)], axis=-1)

    idle = random.random(shape) < between(0, 0.9, 0.08) + between(0, 0.06, 0.3)
    returns[idle], bars[idle] = 0, 0
    return [(returns[:, market].copy(), bars[:, market].copy()) for market in range(count)]


def _stochastic_volatility(
    shocks: Floats, leverage: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Volatility whose logarithm has a quick, a medium and a slow part; and the quick part."""
    count = shocks.shape[1]
    memory = 1 - np.exp(random.uniform([-2.0, -4.2, -6.5], [-0.9, -2.8, -5.0], (count, 3))).T
    size = random.uniform([0.1, 0.12, 0.1], [0.3, 0.33, 0.35], (count, 3)).T
    linked = leverage * np.array([[0.8], [0.8], [0.4]])
    own = random.standard_t(5, (len(shocks), 3, count)) * np.sqrt(0.6)
    felt = shocks.clip(-4, 4)[:, None]
    pushes = np.sqrt(1 - linked**2) * (0.95 * own + 0.45 * (np.abs(felt) - 0.72)) - linked * felt
    pushes *= size * np.sqrt(1 - memory**2)
    parts = np.zeros_like(pushes)
    for day in range(1, len(shocks)):
        parts[day] = memory * parts[day - 1] + pushes[day - 1]
    return np.exp(parts.sum(axis=1)), parts[:, 0]


def _garch_volatility(shocks: Floats, leverage: Floats, random: np.random.Generator) -> Floats:
    """The volatility of a GJR-GARCH."""
    count = shocks.shape[1]
    reaction = random.uniform(0.03, 0.13, count)
    persistence = 1 - np.exp(random.uniform(-5.3, -2.8, count))
    carried = persistence - reaction + reaction * (1 - leverage * np.sign(shocks)) * shocks**2
    variance = np.ones_like(shocks)
    for day in range(1, len(shocks)):
        variance[day] = 1 - persistence + carried[day - 1] * variance[day - 1]
    return np.sqrt(variance)
