"""The 411 daily markets: three quarters to learn from, and a quarter set aside to judge on."""

import hashlib

import pandas as pd

from experiments.support import data_path

KINDS = {
    "us": "US stocks",
    "intl": "other stocks",
    "idx": "indices",
    "etf": "funds",
    "bond": "bonds",
    "fx": "currencies",
    "cmd": "futures",
    "crypto": "coins",
}
TEST_START = pd.Timestamp("2016-01-01")
MIN_TRAIN, REFIT_EVERY = 1000, 250


def kind_of(name: str) -> str:
    """The key in `KINDS` of a market."""
    return name.partition("_")[0]


def first_test_row(dates: pd.Index) -> int:
    """How many returns are known at a market's first forecast."""
    return max(MIN_TRAIN, int(dates.searchsorted(TEST_START)))


def is_testable(bars: pd.DataFrame) -> bool:
    """Whether a market has a year of days to forecast."""
    return len(bars) - 1 - first_test_row(bars.index[1:]) >= REFIT_EVERY


def markets(*, set_aside: bool) -> dict[str, pd.DataFrame]:
    """The bars of the markets that are set aside, or of all the others.

    Within each kind, markets that can be tested come first, in the order of a hash of their
    names. Every fourth is set aside. Do not change this rule: the shipped weights depend on it.
    """
    chosen = {}
    for kind in KINDS:
        table = pd.read_parquet(data_path(f"markets/{kind}.parquet"))
        table.index = pd.to_datetime(table.pop("date"))
        bars = {
            name: part.drop(columns="name").astype(float) for name, part in table.groupby("name")
        }
        order = sorted((not is_testable(b), _hash(name), name) for name, b in bars.items())
        chosen |= {n: bars[n] for i, (*_, n) in enumerate(order) if (i % 4 == 0) == set_aside}
    return chosen


def _hash(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()
