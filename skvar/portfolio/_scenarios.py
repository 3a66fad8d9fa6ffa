"""Past returns as scenarios for tomorrow, and the scenarios that make up VaR and ES."""

import numpy as np

from skvar.core._jit import as_kernel_array
from skvar.core._smoothing import ewma, memory_of
from skvar.core._typing import Floats
from skvar.measures._sample import sample_tail

DECAY = 0.94
# Volatility is kept above this share of its long-run level. Otherwise the first move after a run
# of unchanged prices would be divided by almost zero.
_FLOOR = 0.25
_MIN_NEIGHBORS = 25


def scenario_count(quantile: float) -> int:
    """How many of the latest rows serve as scenarios: 1,000, or enough for ten in the tail."""
    return max(1000, round(10 / quantile))


def ewma_volatility(returns: Floats, decay: float = DECAY) -> Floats:
    """The volatility before each return of one series, and then today's."""
    squares = returns**2
    first = squares[: memory_of(decay)].mean()
    # The averages start from the level of the first rows, not from one return.
    padded = as_kernel_array(
        np.append(np.full(min(memory_of(decay), len(squares)), first), squares)
    )
    variance = np.maximum(ewma(padded, decay)[-len(squares) - 1 :], _FLOOR**2 * squares.mean())
    return np.sqrt(variance)


def rescaled(returns: Floats, volatility: Floats) -> Floats:
    """Returns moved from the volatility before each to the last one, which is today's."""
    before = volatility[:-1]
    return np.divide(returns * volatility[-1], before, out=returns.copy(), where=before > 0)


def at_todays_volatility(returns: Floats, decay: float = DECAY) -> Floats:
    """Each column rescaled by its own exponentially weighted volatility (Hull and White, 1998)."""
    return np.array([rescaled(column, ewma_volatility(column, decay)) for column in returns.T]).T


def tail_weights(total: Floats, quantile: float, neighbors: int | None = None) -> Floats:
    """Two rows of weights on the scenarios, which give the quantile of `total` and its tail mean.

    Applied to any part of the total, they give that part's Euler contribution. The first row is
    smoothed over `neighbors` scenarios on each side; None chooses enough for a steady split.
    """
    bound = sample_tail(total, quantile)[0]
    beyond = total < bound
    count = int(beyond.sum())
    at_bound = (total == bound) / np.sum(total == bound)
    in_tail = at_bound + (beyond - count * at_bound) / (len(total) * quantile)
    if neighbors is None:
        worse, better = count // 2, max(count // 2, min(_MIN_NEIGHBORS, len(total) // 10))
    else:
        worse = better = min(neighbors, count)
    ordered = np.sort(total)
    low, high = ordered[count - worse], ordered[: count + better + 1][-1]
    if low < high:
        # A regression on the total near the VaR. Its fitted values sum to the VaR.
        near = (total >= low) & (total <= high)
        centre = total[near].mean()
        offset = near * (total - centre)
        at_bound = near / near.sum() + (bound - centre) * offset / (offset @ offset)
    return np.array([at_bound, in_tail])
