"""`Portfolio`'s one-day forecasts against GJR-GARCH, on random portfolios from 2016 on.

    python -m experiments.studies.portfolios [--portfolios 50] [--jobs 2]

Each portfolio holds fixed values of 2 to 30 markets; in every second one, a third are short. The
rival is GJR-GARCH with skewed t on the portfolio's returns. Both are refitted every 250 days.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import skvar
from experiments.markets import MIN_TRAIN, REFIT_EVERY, TEST_START, markets
from experiments.support import markdown
from skvar.metrics import pinball_loss
from skvar.portfolio import Portfolio

QUANTILE = 0.025


def candidates(set_aside: bool) -> dict[str, pd.DataFrame]:
    """The markets that have years of positive prices before the test, and last well into it."""
    return {
        name: bars
        for name, bars in markets(set_aside=set_aside).items()
        if len(bars.loc[:TEST_START]) > 1.5 * MIN_TRAIN
        and len(bars.loc[TEST_START:]) > MIN_TRAIN
        and bars["close"].min() > 0
    }


def draw(names: list[str], seed: int) -> pd.Series:
    """The value held in each market of a random portfolio."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 31)
    values = 1e6 * rng.dirichlet(np.full(count, 3.0))
    if seed % 2:
        values[: max(1, count // 3)] *= -1
    return pd.Series(values, rng.choice(names, count, replace=False))


def judge(values: pd.Series, bars: dict[str, pd.DataFrame], use_bars: bool) -> dict[str, float]:
    """One portfolio's loss over the rival's, and its exceptions."""
    prices = pd.concat(
        {name: own["close"] for name, own in bars.items()}, axis=1, sort=True
    ).dropna()
    days = len(prices.loc[TEST_START:])
    holdings = values.rename_axis("asset").to_frame("value")
    with warnings.catch_warnings(action="ignore"):  # of markets that close hours apart
        portfolio = Portfolio(holdings, prices, bars=bars if use_bars else None)
        ours = portfolio.walk_forward(quantile=QUANTILE, days=days, refit_every=REFIT_EVERY)
        rival = skvar.walk_forward(
            skvar.GARCHVaR(quantile=QUANTILE),
            skvar.to_returns(prices),
            weights=values,
            min_train=len(prices) - 1 - days,
            refit_every=REFIT_EVERY,
        )
    np.testing.assert_allclose(ours["realized"], rival["realized"], atol=1e-6)
    own, theirs = (pinball_loss(f["realized"], f["VaR"], quantile=QUANTILE) for f in (ours, rival))
    return {
        "assets": len(values),
        "is_long": values.min() > 0,
        "ratio": own / theirs,
        "exceptions": (-ours["realized"] > ours["VaR"]).sum(),
        "expected": QUANTILE * days,
    }


def summary(results: pd.DataFrame) -> pd.DataFrame:
    """The geometric mean of the ratios, and the exceptions over those expected."""
    parts = {
        "all": results,
        "long": results[results["is_long"]],
        "long-short": results[~results["is_long"]],
        "2 to 10 assets": results[results["assets"] <= 10],
        "11 to 30 assets": results[results["assets"] > 10],
    }
    rows = {
        name: {
            "count": len(part),
            "pinball over GJR-GARCH's": round(np.exp(np.log(part["ratio"]).mean()), 4),
            "exceptions over expected": round(part["exceptions"].sum() / part["expected"].sum(), 3),
        }
        for name, part in parts.items()
        if len(part)
    }
    return pd.DataFrame(rows).T.rename_axis("portfolios")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--portfolios", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--no-bars", action="store_true")
    parser.add_argument(
        "--training-markets", action="store_true", help="not the markets that no fit has seen"
    )
    args = parser.parse_args()
    pool = candidates(set_aside=not args.training_markets)
    drawn = [draw(sorted(pool), seed) for seed in range(args.portfolios)]
    judged = Parallel(args.jobs)(
        delayed(judge)(values, {name: pool[name] for name in values.index}, not args.no_bars)
        for values in drawn
    )
    print(markdown(summary(pd.DataFrame(judged))))
