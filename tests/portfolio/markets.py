"""Simulated prices for the tests of portfolios."""

import numpy as np
import pandas as pd


def prices_of(returns):
    return 100 * (1 + returns).cumprod()


def simulate_prices(days=700, names="ABC", seed=0):
    """Assets with a daily volatility of 1.4% and a correlation of one half."""
    rng = np.random.default_rng(seed)
    returns = 0.01 * (rng.normal(size=(days, 1)) + rng.normal(size=(days, len(names))))
    return prices_of(
        pd.DataFrame(returns, pd.bdate_range("2020-01-01", periods=days, name="date"), list(names))
    )


def simulate_rates(dates):
    moves = 0.005 * np.random.default_rng(1).normal(size=(len(dates), 2))
    return pd.DataFrame(np.exp(moves.cumsum(axis=0)) * [1.1, 130], dates, ["EURUSD", "USDJPY"])


def holdings(*rows, columns="asset quantity"):
    return pd.DataFrame(rows, columns=columns.split())
