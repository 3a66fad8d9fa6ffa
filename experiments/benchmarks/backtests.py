"""The whole battery of backtests, the comparison, the classifier and the report."""

import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import skvar
from experiments.benchmarks.harness import Result, best_time, show
from skvar.evaluation import explain_exceptions
from skvar.measures._distributions import normal_tail
from skvar.report import write_report


def forecasts(days: int, quantile: float, scale: float = 1.0) -> pd.DataFrame:
    """Normal outcomes with a changing volatility, and `scale` times their true VaR and ES."""
    sigma = 0.01 * np.exp(0.5 * np.sin(np.arange(days) / 40))
    shocks = np.random.default_rng(0).standard_normal(days)
    var, es = (-scale * sigma * value for value in normal_tail(quantile))
    columns = {"realized": sigma * shocks, "VaR": var, "ES": es, "pit": special.ndtr(shocks)}
    return pd.DataFrame(columns, index=pd.date_range("1900-01-01", periods=days))


def measure() -> Iterator[Result]:
    cases = (
        (5000, 0.01, 1),
        (5000, 0.025, 1),
        (5000, 0.05, 1),
        (5000, 0.01, 10),
        (50_000, 0.01, 1),
    )
    for days, quantile, horizon in cases:
        frame = forecasts(days, quantile)
        battery = partial(
            skvar.backtest,
            frame["realized"],
            frame["VaR"],
            frame["ES"],
            quantile=quantile,
            horizon=horizon,
            pit=frame["pit"],
            expectile=-frame["VaR"],
            expectile_level=0.002,
        )
        computed = battery().tests["pvalue"].count()
        job = f"backtest, {days:,} days, quantile {quantile:g}, horizon {horizon}"
        yield Result(job, best_time(battery, 3), note=f"{computed} tests")

    frame = forecasts(5000, 0.01)
    explain = partial(explain_exceptions, frame["realized"], frame["VaR"])
    yield Result("explain_exceptions, 5,000 days", best_time(explain, 3))

    models = {f"model {n}": forecasts(1500, 0.01, 0.8 + 0.06 * n) for n in range(8)}
    compare = partial(skvar.compare, models, quantile=0.01)
    yield Result("compare, 8 models, 1,500 days", best_time(compare, 3))
    with tempfile.TemporaryDirectory() as folder:
        write = partial(write_report, f"{folder}/report.html", models, quantile=0.01)
        yield Result(
            "write_report, 8 models, 1,500 days", best_time(write, 3), note="with all tests"
        )


if __name__ == "__main__":
    show(measure())
