"""The volatility at which an option is worth its market price."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize
from scipy.optimize.elementwise import find_root

from skvar.core._typing import Floats
from skvar.derivatives._black_scholes import State, european
from skvar.derivatives._numerical import american
from skvar.derivatives._position import Position
from skvar.derivatives._validation import MAX_VOLATILITY

# The search tries these in turn. Coming from above, it spares most options the slow low ones.
_TRIALS = np.array([MAX_VOLATILITY, 1.5, 0.6, 0.3, 0.15, 0.06, 0.02, 0.005, 0.001])
# A barrier option's price can rise and fall with volatility, so its search is finer.
_BARRIER_TRIALS = np.geomspace(MAX_VOLATILITY, 0.01, 80)
# Prices closer than this share of the strike are equal.
_ROUNDING = 1e-10
# A tree's price is exact only to this share of the strike, and so are the bounds that it gives.
_TREE_ERROR = 1e-5


def implied_volatilities(options: Sequence[Position], prices: Floats, today: State) -> Floats:
    """The volatility of each option on one underlying; NaN where none gives its price.

    Where several give it, as at the exercise value, it is the one nearest to the market's.
    """
    result = np.empty(len(options))
    together = defaultdict(list)
    for place, option in enumerate(options):
        if option.side or option.dividends:
            result[place] = _search(option, prices[place], today)
        else:
            together[option.style, option.sign].append(place)
    for (style, sign), places in together.items():
        terms = [
            (option.strike, option.maturity, option.own(today).dividend_yield)
            for option in (options[place] for place in places)
        ]
        pricer = american if style == "american" else european
        result[places] = plain_volatilities(pricer, sign, prices[places], np.array(terms), today)
    return result


def plain_volatilities(
    pricer: Callable[..., Floats], sign: float, prices: Floats, terms: Floats, today: State
) -> Floats:
    """The same for plain options, all at once. `terms` has rows of strike, maturity and yield."""

    def price(volatility: Floats, strike: Floats, maturity: Floats, yields: Floats) -> Floats:
        spot = np.full(len(strike), today.spot[0])
        return pricer(State(spot, volatility, today.rate, 0.0, yields), sign, strike, maturity)

    slack = _ROUNDING * terms[:, 0]
    least = _least_price(sign, terms, today, pricer is american)
    target = np.maximum(prices, least + slack)
    # `low` falls until the price there is below the target. `high` is the trial before.
    low, high = np.full((2, len(prices)), np.nan)
    waiting = np.flatnonzero(prices >= least - slack)
    for trial in _TRIALS:
        is_below = price(np.full(len(waiting), trial), *terms[waiting].T) < target[waiting]
        low[waiting[is_below]] = trial
        waiting = waiting[~is_below]
        high[waiting] = trial
    result = np.full(len(prices), np.nan)
    if (found := low < high).any():
        result[found] = find_root(
            lambda volatility, wanted, *rest: price(volatility, *rest) - wanted,
            (low[found], high[found]),
            args=(target[found], *terms[found].T),
            tolerances={"xrtol": 1e-10},
        ).x
    lowest = price(high[waiting], *terms[waiting].T)
    result[waiting] = np.where(
        lowest <= prices[waiting] + 1e4 * slack[waiting], _TRIALS[-1], np.nan
    )
    return np.where(prices <= least + slack, np.minimum(result, today.volatility), result)


def price_range(option: Position, today: State) -> tuple[float, float]:
    """The lowest and the highest price that any volatility gives."""
    prices = _prices(option, _BARRIER_TRIALS if option.side else _TRIALS[[0, -1]], today)
    return float(prices.min()), float(prices.max())


def _least_price(sign: float, terms: Floats, today: State, is_american: bool) -> Floats:
    """The arbitrage bound: the value of the forward contract, or of exercising now."""
    strike, maturity, yields = terms.T
    forward = today.spot * np.exp(-yields * maturity) - strike * np.exp(-today.rate * maturity)
    return np.maximum(sign * forward, is_american * sign * (today.spot - strike)).clip(0)


def _prices(option: Position, volatilities: Floats, today: State) -> Floats:
    spots = today.spot.repeat(len(volatilities))
    state = option.own(today)._replace(spot=spots, volatility=volatilities)
    return option.price_at(state)


def _search(option: Position, price: float, today: State) -> float:
    """Step away from the market's volatility, up and down, until the price is passed."""

    def gap(volatility: float) -> float:
        return float(_prices(option, np.array([volatility]), today)[0] - price)

    start = gap(today.volatility)
    if abs(start) <= _ROUNDING * option.strike:
        return today.volatility
    trials = _BARRIER_TRIALS if option.side else _TRIALS
    if not option.side:
        trials = trials[(trials < today.volatility) == (start > 0)]
    inner = {True: today.volatility, False: today.volatility}
    gaps = {today.volatility: start}
    for trial in sorted(trials, key=lambda trial: abs(math.log(trial / today.volatility))):
        is_higher, found = bool(trial > today.volatility), gap(trial)
        if abs(found) <= _ROUNDING * option.strike:
            return float(trial)
        if found * start < 0:
            return optimize.brentq(gap, inner[is_higher], trial, rtol=1e-9)
        inner[is_higher], gaps[float(trial)] = trial, found
    slack = _TREE_ERROR * option.strike * bool(option.dividends)
    return next((trial for trial, found in gaps.items() if abs(found) <= slack), math.nan)
