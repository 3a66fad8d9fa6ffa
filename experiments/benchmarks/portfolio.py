"""VaR, ES and contributions of 500 assets over 5,000 days. The limit is two seconds for each."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from experiments.benchmarks.harness import Result, best_time, show
from skvar import portfolio

ASSETS, DAYS, FACTORS = 500, 5000, 5


def measure() -> Iterator[Result]:
    """Time each method on simulated returns with a few common factors."""
    rng = np.random.default_rng(0)
    common = rng.standard_t(5, (DAYS, FACTORS)) @ rng.uniform(0, 0.005, (FACTORS, ASSETS))
    returns = pd.DataFrame(
        common + 0.01 * rng.standard_t(5, (DAYS, ASSETS)),
        index=pd.bdate_range("2005-01-03", periods=DAYS),
        columns=[f"asset{i}" for i in range(ASSETS)],
    )
    weights = pd.Series(rng.dirichlet(np.ones(ASSETS)), index=returns.columns)
    split = partial(portfolio.risk_contributions, returns, weights)
    variants = {"historical": {}} | {
        f"{name} covariance": {"method": "parametric", "covariance": name}
        for name in ("sample", "ledoit_wolf", "ewma")
    }
    size = f"{ASSETS} assets, {DAYS:,} days"
    for name, options in variants.items():
        job = partial(split, **options)
        note = f"VaR {job().component_VaR.sum():.4f}; limit 2 s"
        yield Result(f"VaR and contributions, {name}, {size}", best_time(job, 3), note=note)
    job = partial(portfolio.monte_carlo, returns, weights, distribution="t")
    yield Result(f"Monte Carlo, t factors, {size}", best_time(job, 3), note=f"VaR {job().VaR:.4f}")


if __name__ == "__main__":
    show(measure())
