"""Large books for the benchmark and the tests: random ones, and one from a real option chain."""

from pathlib import Path

import numpy as np
import pandas as pd

from skvar.derivatives import Book, Market

CHAIN_QUOTE = {"underlying": "SPX", "spot": 4369.71, "volatility": 0.173, "rate": 0.053}
CHAIN_DAY = "2023-08-18"


def large_book(options: int, underlyings: int) -> tuple[Book, Market]:
    """Long and short calls and puts from a week to two years, half of them American."""
    random = np.random.default_rng(0)
    names = np.array([f"U{number}" for number in range(underlyings)])
    spots, own = random.uniform(20, 300, underlyings), np.arange(options) % underlyings
    quotes = {
        "underlying": names,
        "spot": spots,
        "volatility": random.uniform(0.15, 0.5, underlyings),
        "rate": 0.04,
        "dividend_yield": random.uniform(0, 0.03, underlyings),
    }
    positions = {
        "underlying": names[own],
        "type": random.choice(["call", "put"], options),
        "exercise": random.permutation(np.resize(["european", "american"], options)),
        "strike": spots[own] * random.uniform(0.8, 1.2, options),
        "maturity": np.geomspace(7, 730, options).round()[random.permutation(options)] / 365,
        "quantity": random.integers(1, 10, options) * random.choice([-1, 1], options),
    }
    return Book(positions), Market(quotes, 0.4 + 0.6 * np.eye(underlyings))


def chain_book(data: Path, seed: int, size: int = 300) -> tuple[Book, Market]:
    """Long and short weekly S&P 500 options, drawn from the chain and marked by it."""
    from skvar.derivatives import read_chain

    random = np.random.default_rng(seed)
    listed = pd.read_csv(data / "chain" / "spxw_implied.csv").sample(size, random_state=seed)
    positions = {
        "underlying": "SPX",
        "type": np.where(listed["strike"] > listed["F"], "call", "put"),
        "strike": listed["strike"],
        "maturity": listed["expiry"],
        "quantity": random.integers(1, 20, size) * random.choice([-1, 1], size),
        "multiplier": 100,
    }
    chains = {"SPX": read_chain(data / "chain" / "spx_quotedata.csv")}
    return Book(positions), Market([CHAIN_QUOTE], as_of=CHAIN_DAY, chains=chains)


def chain_history(data: Path, moves: int = 1000) -> pd.DataFrame:
    """The S&P 500 and the VIX, up to the day of the chain."""
    files = {"SPX": data / "panel" / "idx_sp500.csv", "VIX": data / "markets" / "vix.csv"}
    closes = {
        name: pd.read_csv(file, index_col=0, parse_dates=True)["close"]
        for name, file in files.items()
    }
    return pd.DataFrame(closes).dropna().loc[:CHAIN_DAY].tail(moves + 1)
