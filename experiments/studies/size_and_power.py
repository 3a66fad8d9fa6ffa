"""How often each backtest rejects a correct model (size) and three wrong ones (power).

    python -m experiments.studies.size_and_power

It prints the tables of docs/backtests.md, and exits with 1 if a test rejects a correct model more
than 7.5% of the time at the 5% level.

Returns follow a GJR-GARCH. The correct forecast distribution of their sum over the horizon is
tabulated by simulation on a grid of starting variances.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import skvar
from skvar.core._typing import Floats, Ints
from skvar.evaluation import explain_exceptions
from skvar.evaluation._compare import _diebold_mariano
from skvar.metrics._losses import pinball_losses

LEVEL, SIZE_LIMIT = 0.05, 0.075
DESIGNS = ((250, 1), (2500, 1), (250, 10), (2500, 10))  # days, horizon
WRONG_MODELS = ("low", "static", "normal")
EXPECTILE_LEVEL = 0.01
# No verdict depends on the number of simulations, and a few are quicker.
SIMULATIONS = 399

ALPHA, GAMMA, BETA = 0.03, 0.1, 0.9
PERSISTENCE = ALPHA + GAMMA / 2 + BETA
VARIANCE_GRID = np.geomspace(0.2, 12, 10)
PATHS, BURN_IN = 200_000, 200


@dataclass
class Shapes:
    """Distributions of a standardised outcome, as sorted samples, one a row."""

    samples: Floats
    quantile: float

    def __post_init__(self) -> None:
        level = self.quantile
        self.measures = np.array(
            [
                [skvar.value_at_risk(x, level) for x in self.samples],
                [skvar.expected_shortfall(x, level) for x in self.samples],
                [skvar.expectile(x, EXPECTILE_LEVEL) for x in self.samples],
            ]
        )

    def forecasts(self, realized: Floats, scale: Floats, rows: Ints) -> dict[str, Floats]:
        """The arguments of `backtest`, for a model that scales the shapes `rows` by `scale`."""
        var, es, expectile = self.measures[:, rows] * scale
        ranks = np.empty(len(realized))
        for row in np.unique(rows):
            ranks[rows == row] = self.samples[row].searchsorted((realized / scale)[rows == row])
        pit = (ranks + 0.5) / (self.samples.shape[1] + 1)
        return {"var": var, "es": es, "expectile": expectile, "pit": pit}


@dataclass
class Market:
    """A GJR-GARCH with long-run variance 1, and t shocks, or normal ones if `dof` is None."""

    dof: int | None
    quantile: float
    horizon: int

    def __post_init__(self) -> None:
        self.shapes = self.tabulate()

    def steps(
        self, variance: Floats, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Each day's variance and return, on all paths at once."""
        for _ in range(count):
            if self.dof is None:
                shock = rng.standard_normal(len(variance))
            else:
                shock = rng.standard_t(self.dof, len(variance)) * np.sqrt(1 - 2 / self.dof)
            yield variance, np.sqrt(variance) * shock
            growth = BETA + (ALPHA + GAMMA * (shock < 0)) * shock**2
            variance = 1 - PERSISTENCE + growth * variance

    def deviation(self, variance: Floats) -> Floats:
        """Of the sum over the horizon, given the first day's variance."""
        return np.sqrt(
            self.horizon + (variance - 1) * (PERSISTENCE ** np.arange(self.horizon)).sum()
        )

    def histories(self, days: int, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Overlapping outcomes and their starting variances, one history a row."""
        steps = list(self.steps(np.ones(count), BURN_IN + days + self.horizon - 1, rng))
        variance, returns = np.array(steps[BURN_IN:]).transpose(1, 2, 0)
        windows = np.lib.stride_tricks.sliding_window_view(returns, self.horizon, axis=1)
        return windows.sum(axis=2), variance[:, :days]

    def tabulate(self) -> Shapes:
        """A row for each variance of the grid, then the unconditional and the normal shape."""
        rng, rows = np.random.default_rng(0), []
        for start in VARIANCE_GRID:
            variance = np.full(PATHS, start)
            total = sum(day for _, day in self.steps(variance, self.horizon, rng))
            rows.append(total / self.deviation(variance))
        rows.append(self.histories(100, PATHS // 100, rng)[0].ravel())
        rows.append(special.ndtri((np.arange(PATHS) + 0.5) / PATHS))
        return Shapes(np.sort(rows, axis=1), self.quantile)

    def forecasts(self, model: str, realized: Floats, variance: Floats) -> dict[str, Floats]:
        nearest = np.abs(np.log(variance[:, None] / VARIANCE_GRID)).argmin(axis=1)
        scale, rows = {
            "correct": (self.deviation(variance), nearest),
            "low": (0.8 * self.deviation(variance), nearest),
            "static": (np.ones(len(variance)), np.full(len(variance), -2)),
            "normal": (self.deviation(variance), np.full(len(variance), -1)),
        }[model]
        return self.shapes.forecasts(realized, scale, rows)


def pvalues(market: Market, model: str, realized: Floats, variance: Floats, seed: int) -> pd.Series:
    """Every p-value for one history; NaN where a test cannot be computed."""
    forecasts = market.forecasts(model, realized, variance)
    common = {"horizon": market.horizon, "random_state": seed}
    result = skvar.backtest(
        realized,
        **forecasts,
        **common,
        quantile=market.quantile,
        expectile_level=EXPECTILE_LEVEL,
        n_simulations=SIMULATIONS,
    )
    # Both rivals get noise of their own, so that two correct ones differ but are equally good.
    noise = np.random.default_rng(seed).lognormal(0, 0.05, (2, len(realized)))
    rivals = noise * [forecasts["var"], market.forecasts("correct", realized, variance)["var"]]
    first, second = (pinball_losses(realized, var, quantile=market.quantile) for var in rivals)
    extra = {
        "whole table": result.pvalue,
        "classifier": explain_exceptions(realized, forecasts["var"], **common).pvalue,
        "diebold_mariano": _diebold_mariano(pd.Series(first), pd.Series(second), market.horizon)[1],
    }
    return pd.concat([result.tests["pvalue"], pd.Series(extra)])


def rejection_rates(market: Market, model: str, days: int, replications: int) -> pd.Series:
    """The share of all histories rejected; NaN for a test that could never be computed."""
    histories = market.histories(days, replications, np.random.default_rng([days, market.horizon]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", skvar.SkvarWarning)
        table = pd.DataFrame(
            pvalues(market, model, realized, variance, seed)
            for seed, (realized, variance) in enumerate(zip(*histories, strict=True))
        )
    return (table <= LEVEL).mean().where(table.notna().any())


def study(cells: dict[str, tuple[Market, str, int]], replications: int, jobs: int) -> pd.DataFrame:
    columns = Parallel(jobs)(delayed(rejection_rates)(*c, replications) for c in cells.values())
    return pd.DataFrame(dict(zip(cells, columns, strict=True)))


def show(title: str, rates: pd.DataFrame, decimals: int) -> None:
    print(f"\n{title}\n\n| test | {' | '.join(rates)} |\n|---|{'--:|' * rates.shape[1]}")
    for name, row in rates.iterrows():
        cells = ("-" if np.isnan(rate) else f"{100 * rate:.{decimals}f}" for rate in row)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=1000, help="a quarter for power")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()

    def name(days: int, horizon: int) -> str:
        return f"{days:,}" + (f", h={horizon}" if horizon > 1 else "")

    correct = {
        f"{letter} {name(days, horizon)}": (Market(dof, quantile, horizon), "correct", days)
        for letter, dof, quantile in (("A", 5, 0.01), ("B", None, 0.025))
        for days, horizon in DESIGNS
    }
    size = study(correct, args.replications, args.jobs)
    show("Size, %. A: t(5) shocks, 99%. B: normal shocks, 97.5%.", size, decimals=1)
    wrong = {
        f"{model} {name(days, horizon)}": (Market(5, 0.01, horizon), model, days)
        for model in WRONG_MODELS
        for days, horizon in DESIGNS
        if days >= 250 * horizon
    }
    show("Power, %, in setting A.", study(wrong, args.replications // 4, args.jobs), decimals=0)
    return int(size.max(axis=None) > SIZE_LIMIT)


if __name__ == "__main__":
    raise SystemExit(main())
