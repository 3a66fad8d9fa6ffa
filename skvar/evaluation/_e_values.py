"""E-backtesting of ES (Wang, Wang and Ziegel): a bet against the forecasts, renewed each day.

If they are right, wealth is a martingale that starts at 1, and by Ville's inequality the chance
that it ever reaches 1 / p is at most p, however often one looks.
"""

import math

import numpy as np

from skvar.core._typing import Floats
from skvar.evaluation._record import Finding, Record

_WINDOW = 500
_MAX_STAKE = 0.5
_BLOCK = 256


def _stakes(total: Floats, squares: Floats, count: Floats) -> Floats:
    """The second-order growth-optimal stake, Σ(e - 1) / Σ(e - 1)², from Σe and Σe²."""
    spread = np.maximum(squares - 2 * total + count, 1e-300)
    return np.clip((total - count) / spread, 0, _MAX_STAKE)


def _window_sums(record: Record, fair: Floats) -> tuple[Floats, Floats]:
    """Σe and Σe² for each day, had its forecasts met the losses of the days before it."""
    total, squares = np.zeros((2, record.days))
    for start in range(0, record.days, _BLOCK):
        today = np.arange(start, min(start + _BLOCK, record.days))
        past = np.arange(max(start - _WINDOW, 0), today[-1])
        past = past[record.loss[past] > record.var[today].min()]
        age = today[:, None] - past
        excess = np.maximum(record.loss[past] - record.var[today, None], 0)
        values = excess * ((age >= 1) & (age <= _WINDOW)) / fair[today, None]
        total[today], squares[today] = values.sum(axis=1), (values**2).sum(axis=1)
    return total, squares


def log_wealth(record: Record) -> Floats:
    """The log of the GREM e-process: half staked on past e-values, half on past losses."""
    # Where ES equals VaR, any excess refutes the forecast. The floor stands in for infinity.
    floor = 1e-12 * (np.abs(record.loss).max() or 1.0)
    fair = record.quantile * np.maximum(record.es - record.var, floor)
    values = np.maximum(record.loss - record.var, 0) / fair
    seen = np.minimum(np.arange(record.days), _WINDOW).astype(float)
    earlier = np.r_[0.0, np.ones(_WINDOW)]
    own = [np.convolve(values**power, earlier)[: record.days] for power in (1, 2)]
    gree, grel = (
        np.log1p(_stakes(total, squares, seen) * (values - 1)).cumsum()
        for total, squares in (own, _window_sums(record, fair))
    )
    return np.logaddexp(gree, grel) - math.log(2)


def e_backtest(record: Record) -> Finding:
    """The statistic is the highest wealth so far."""
    peak = math.exp(min(log_wealth(record).max(), 700))
    fault = "ES understated the tail: betting against it paid off."
    return Finding(peak, min(1.0, 1 / peak), "anytime-valid", fault)
