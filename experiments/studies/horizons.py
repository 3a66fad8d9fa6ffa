"""How often a ten-day 99% VaR is exceeded: on known processes, and on the panel.

    python -m experiments.studies.horizons [--models NAME...] [--samples 80] [--panel]

Each model is fitted to 2,500 days of a GJR-GARCH, and forecasts on each of the next 250. The
process is known, so each forecast has a true probability of an exception; the table gives their
mean. `--panel` instead counts the exceptions of a held position on the last 5,000 real returns.
"""

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import skvar
from experiments.support import markdown, panel
from skvar.core._reach import configured
from skvar.core._typing import Floats
from skvar.experiments._catalogue import CATALOGUE, default_model

HORIZON, TRAINING_DAYS, TEST_DAYS = 10, 2500, 250


class Process(NamedTuple):
    """A GJR-GARCH with Student's t shocks."""

    omega: float
    alpha: float
    gamma: float
    beta: float
    dof: float
    mean: float = 0.0

    @property
    def usual_variance(self) -> float:
        """The mean variance."""
        return self.omega / (1 - self.alpha - self.gamma / 2 - self.beta)

    def shocks(self, random: np.random.Generator, shape: Any) -> Floats:
        """Shocks with a variance of 1."""
        return random.standard_t(self.dof, shape) * np.sqrt((self.dof - 2) / self.dof)

    def run(self, shocks: Floats, variance: Any) -> tuple[Floats, Floats]:
        """The returns, and the variance of the return after each."""
        returns, variances = np.empty(shocks.shape), np.empty(shocks.shape)
        for day, shock in enumerate(shocks):
            move = np.sqrt(variance) * shock
            response = self.alpha + self.gamma * (move < 0)
            variance = self.omega + response * move**2 + self.beta * variance
            returns[day], variances[day] = self.mean + move, variance
        return returns, variances


PROCESSES = {
    "equity": Process(2e-6, 0.03, 0.10, 0.90, 7),
    "currency": Process(2e-7, 0.04, 0.0, 0.955, 10),
    "heavy tails": Process(5e-6, 0.05, 0.08, 0.88, 4.5),
    "short memory": Process(1.2e-5, 0.05, 0.20, 0.75, 8),
    "drift": Process(2e-6, 0.01, 0.14, 0.90, 30, 1e-3),
}


class Truth:
    """The true probability that the sum of the next returns falls below a bound."""

    def __init__(self, process: Process, paths: int = 400_000) -> None:
        shocks = process.shocks(np.random.default_rng(0), (HORIZON, paths))
        self.variances = process.usual_variance * np.geomspace(0.1, 100, 13)
        self.drift = HORIZON * process.mean
        self.sums = [
            np.sort(process.run(shocks, variance)[0].sum(axis=0) - self.drift) / np.sqrt(variance)
            for variance in self.variances
        ]

    def rate(self, var: Floats, variance: Floats) -> float:
        """The mean probability of an exception, given each day's VaR and true variance."""
        bounds = (-var - self.drift) / np.sqrt(variance)
        rates = np.array([np.searchsorted(sums, bounds) / len(sums) for sums in self.sums])
        grid = np.log(self.variances)
        return float(
            np.mean([np.interp(v, grid, r) for v, r in zip(np.log(variance), rates.T, strict=True)])
        )


def true_rates(models: dict[str, Any], process: Process, samples: int, seed: int) -> pd.DataFrame:
    """Each model's true rate of exceptions in percent, after each of some training samples."""
    truth, days = Truth(process), 500 + TRAINING_DAYS + TEST_DAYS
    shocks = process.shocks(np.random.default_rng(seed), (samples, days))
    paths, variances = process.run(shocks.T, process.usual_variance)
    dates, rates = pd.bdate_range("2000-01-03", periods=TRAINING_DAYS + TEST_DAYS), []
    for path, variance in zip(paths[500:].T, variances[-TEST_DAYS:].T, strict=True):
        returns = pd.Series(path, index=dates)
        X, y = skvar.make_xy(returns[:TRAINING_DAYS], horizon=HORIZON)
        for model in models.values():
            fitted = configured(model, horizon=HORIZON).fit(X, y)
            var = skvar.predict_risk(fitted, returns[len(X) :])["VaR"].to_numpy()[-TEST_DAYS:]
            rates.append(100 * truth.rate(var, variance))
    return pd.DataFrame(np.reshape(rates, (samples, -1)), columns=list(models))


def simulated(names: list[str], samples: int) -> pd.DataFrame:
    """Each model's mean rate on each process, its largest standard error, and its worst sample."""
    models = {name: default_model(name) for name in names}
    rates = pd.concat(
        {
            label: true_rates(models, process, samples, seed)
            for seed, (label, process) in enumerate(PROCESSES.items(), start=1)
        }
    )
    groups = rates.groupby(level=0, sort=False)
    table = groups.mean().T.assign(error=groups.sem().max(), worst=rates.max())
    return table.round(2).rename_axis("model")


def on_the_panel(models: list[str]) -> pd.DataFrame:
    """Each model's share of exceptions in percent: over all series, and the range of them."""
    series, table = panel().values(), {}
    for name in models:
        options = {"horizon": HORIZON, "compound": True, "refit_every": 250}
        walks = [skvar.walk_forward(default_model(name), r[-5000:], **options) for r in series]
        rates = pd.Series([100 * (-f["realized"] > f["VaR"]).mean() for f in walks])
        table[name] = rates.agg(["count", "mean", "min", "median", "max"]).round(2)
    return pd.DataFrame(table).T.rename_axis("model")


def main() -> None:
    """Run and print."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(CATALOGUE))
    parser.add_argument("--samples", type=int, default=80)
    parser.add_argument("--panel", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", skvar.SkvarWarning)
    if options.panel:
        print(markdown(on_the_panel(options.models)))
    else:
        print(markdown(simulated(options.models, options.samples)))


if __name__ == "__main__":
    main()
