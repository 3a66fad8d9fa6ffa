"""Simulated bars, for the tests of everything that reads them."""

import numpy as np
import pandas as pd


def simulate_bars(n_rows, seed=0):
    """Daily bars of a random walk, whose volatility wanders and whose nights hold a fifth of it."""
    rng = np.random.default_rng(seed)
    level = pd.Series(rng.standard_normal(n_rows + 100)).ewm(alpha=0.03).mean().to_numpy()[100:]
    volatility = 0.01 * np.exp(4 * level)
    steps = rng.standard_normal((n_rows, 41)) * np.sqrt([0.2] + [0.8 / 40] * 40)
    path = 100 * np.exp(np.cumsum(steps * volatility[:, None]).reshape(steps.shape))
    bars = {"open": path[:, 0], "high": path.max(1), "low": path.min(1), "close": path[:, -1]}
    bars["volume"] = np.round(1e8 * volatility * rng.lognormal(0, 0.2, n_rows))
    return pd.DataFrame(bars, index=pd.bdate_range("2010-01-04", periods=n_rows, name="date"))


def vendor_table(bars):
    """Adjusted bars as a vendor gives them: traded prices with a split, and an adjusted close."""
    split = np.where(np.arange(len(bars)) < len(bars) // 2, 2.1, 1.0)
    table = bars[["open", "high", "low", "close"]].mul(split, axis=0).rename(columns=str.title)
    return table.assign(**{"Adj Close": bars["close"], "Volume": bars["volume"]})
