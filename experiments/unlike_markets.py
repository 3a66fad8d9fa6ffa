"""Series unlike the daily returns that PooledVaR learned from. Most are made from real markets."""

import numpy as np
import pandas as pd


def unlike_series(closes: dict[str, pd.Series]) -> dict[tuple[str, str], pd.Series]:
    """{(kind, name): returns or P&L}, from the closes of some markets with long histories."""
    random, series = np.random.default_rng(0), {}
    for number, (name, close) in enumerate(closes.items()):
        recent = close.iloc[-2500:]
        # A price that is renewed on only a half, or a fifth, of the days.
        stale = recent.where(random.random(len(recent)) < (0.5, 0.2)[number % 2]).ffill()
        series |= {
            ("monthly", name): close.resample("ME").last().pct_change(),
            ("weekly", name): close.resample("W").last().pct_change(),
            ("hourly", name): _hourly(close.pct_change().iloc[-400:], random),
            ("P&L", name): 1000 * recent.diff() + (0, 300)[number % 2] * recent.diff().std(),
            ("illiquid", name): stale.pct_change(),
            ("undated", name): recent.pct_change().reset_index(drop=True),
        }
    return {key: values.dropna() for key, values in series.items()}


def _hourly(daily: pd.Series, random: np.random.Generator) -> pd.Series:
    """Seven simulated hours that sum to each real day. The first holds the night."""
    shares = np.array([0.38, 0.16, 0.1, 0.07, 0.07, 0.09, 0.13])
    size = daily.abs().ewm(alpha=0.25).mean().to_numpy()[:, None]
    noise = size * np.sqrt(shares) * random.standard_t(5, (len(daily), 7))
    hours = noise + shares * (daily.to_numpy() - noise.sum(axis=1))[:, None]
    times = daily.index.to_numpy()[:, None] + np.arange(10, 17) * np.timedelta64(1, "h")
    return pd.Series(hours.ravel(), pd.DatetimeIndex(times.ravel()))
