"""How GPR's error and speed depend on its training points, on the sample book.

Spot alone with 5, 10 and 20 points; then spot and volatility on a 10 x 10 grid. The wide grid spans
half to one and a half times today's spot, and volatilities from 10% to 90%. It is so coarse that
the pricer moves most positions to finer grids. So it is also run as `fit(X, y)`, which cannot.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import skvar
from experiments.benchmarks.harness import best_time
from skvar.derivatives import Book, Market, sample_book
from skvar.experiments import log_results
from skvar.report._style import SERIES, styled

QUANTILES = (0.1, 0.05, 0.01, 0.001)
POINTS = (5, 10, 20)


def risk(pnl: Any) -> np.ndarray:
    measures = skvar.value_at_risk, skvar.expected_shortfall
    return np.array([measure(pnl, quantile) for measure in measures for quantile in QUANTILES])


def errors(learnt: Any, exact: Any) -> dict[str, float]:
    return {
        "risk_error": np.abs(risk(learnt) / risk(exact) - 1).max(),
        "max_error": np.abs(learnt - exact).max(),
        "mean_error": np.abs(learnt - exact).mean(),
    }


def plain_grid(book: Book, market: Market, scenarios: pd.DataFrame) -> dict[str, float]:
    """Errors of processes that see nothing but each underlying's values on the grid."""
    learnt = np.zeros(len(scenarios))
    for name in book.underlyings:
        X = scenarios[[name, f"{name}:volatility"]]
        axes = [np.linspace(X[column].min(), X[column].max(), 10) for column in X]
        grid = pd.MultiIndex.from_product(axes, names=X.columns).to_frame(index=False)
        values = book.value_by_underlying(market, grid)[name]
        learnt += skvar.GPRPortfolioPricer().fit(grid, values).predict(X)
    today = book.value(market)
    return errors(learnt - today, book.value(market, scenarios) - today) | {"priced_exactly": 0}


def compare(book: Book, market: Market, scenarios: pd.DataFrame, n_points: Any) -> dict[str, float]:
    """Errors against full revaluation, and both times. GPR's includes its training."""
    pricer = skvar.GPRPortfolioPricer(book, market, n_points)
    today, exact = book.value(market), book.value(market, scenarios)
    seconds = best_time(lambda: pricer.fit(scenarios).predict(scenarios), 3)
    return errors(pricer.predict(scenarios) - today, exact - today) | {
        "priced_exactly": len(pricer.exact_positions_),
        "gpr_seconds": seconds,
        "full_seconds": best_time(lambda: book.value(market, scenarios), 1),
    }


def wide_scenarios(market: Market, count: int) -> pd.DataFrame:
    random, columns = np.random.default_rng(0), {}
    for name, spot in market.spot.items():
        columns[name] = spot * random.uniform(0.5, 1.5, count)
        columns[f"{name}:volatility"] = random.uniform(0.1, 0.9, count)
    return pd.DataFrame(columns)


def study() -> pd.DataFrame:
    book, market = sample_book()
    rows = {}
    for case, horizon in {"1 day": 1, "10 days": 10}.items():
        scenarios = market.simulate(100_000, horizon=horizon, random_state=0)
        rows |= {(case, str(n)): compare(book, market, scenarios, n) for n in POINTS}
    grids = {
        "10 days with volatility": market.simulate(
            10_000, horizon=10, volatility_of_volatility=1.0, random_state=0
        ),
        "wide grid": wide_scenarios(market, 10_000),
    }
    rows |= {(case, "10 x 10"): compare(book, market, X, (10, 10)) for case, X in grids.items()}
    rows["wide grid, values only", "10 x 10"] = plain_grid(book, market, grids["wide grid"])
    return pd.DataFrame(rows).T.rename_axis(["case", "points"])


@styled()
def plot(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    error, speed = figure.subplots(1, 2)
    for case, color in zip(("1 day", "10 days"), SERIES, strict=False):
        rows = table.loc[case]
        error.semilogy(POINTS, 100 * rows["risk_error"], "o-", color=color, label=case)
        speed.plot(POINTS, rows["full_seconds"] / rows["gpr_seconds"], "o-", color=color)
    error.set(title="Largest error in VaR or ES, 90% to 99.9%", ylabel="Percent")
    speed.set(title="Speed-up on full revaluation, 100,000 scenarios", ylabel="Times")
    speed.set_ylim(0, 1.15 * speed.get_ylim()[1])
    for ax in (error, speed):
        ax.set(xlabel="Training points for each underlying", xticks=POINTS)
    error.legend()
    return figure


def main() -> None:
    table = study()
    print(table.to_string(float_format="{:.3g}".format, na_rep=""))
    metrics = {" ".join(key): value for key, value in table.stack().items()}
    log_results(
        "gpr-points", metrics=metrics, tables={"errors": table}, figures={"points": plot(table)}
    )


if __name__ == "__main__":
    main()
