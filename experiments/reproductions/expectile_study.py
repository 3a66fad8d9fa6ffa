"""Bias and RMSE of quantile and expectile risk measures on heavy-tailed losses.

    python -m experiments.reproductions.expectile_study [--repeats 500] [--seed 0] [--store FOLDER]

The true values come from integrating each distribution. Errors are relative to them. Where the
tail index is 1/2 or more, estimators that average losses have no finite variance, so their RMSE
never settles: read their median error.
"""

import argparse
import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, stats

from skvar import measures
from skvar.experiments import log_results

SIZES = (100, 500, 1000, 2000)
LEVELS = (0.05, 0.01)
TAIL_SHARE = 0.1


def _extreme(function: Callable[..., float], method: str) -> Callable[..., float]:
    return lambda losses, level, k: function(losses, level, k=k, method=method)


# By measure and method: a function of the losses, the tail level and the size of the tail.
ESTIMATORS: dict[tuple[str, str], Callable[..., float]] = {
    ("VaR", "sample"): lambda x, level, k: measures.value_at_risk(-x, level),
    ("VaR", "weissman"): lambda x, level, k: measures.weissman(x, k).value_at_risk(level),
    ("ES", "sample"): lambda x, level, k: measures.expected_shortfall(-x, level),
    ("ES", "weissman"): lambda x, level, k: measures.weissman(x, k).expected_shortfall(level),
    ("expectile", "sample"): lambda x, level, k: measures.expectile_var(-x, level),
    ("expectile", "direct"): _extreme(measures.extreme_expectile, "direct"),
    ("expectile", "quantile"): _extreme(measures.extreme_expectile, "quantile"),
    ("XES", "sample"): lambda x, level, k: measures.expectile_shortfall(-x, level),
    ("XES", "direct"): _extreme(measures.extreme_expectile_shortfall, "direct"),
    ("XES", "quantile"): _extreme(measures.extreme_expectile_shortfall, "quantile"),
}


def loss_distributions() -> dict[str, Any]:
    """Student t by its degrees of freedom; Pareto and Fréchet by their tail index."""
    t, pareto, frechet = map(stats.make_distribution, (stats.t, stats.pareto, stats.invweibull))
    return {
        **{f"t {dof}": t(df=dof) for dof in (3, 5, 7)},
        "Pareto 2/3": pareto(b=3 / 2),
        "Pareto 3/4": pareto(b=4 / 3),
        "Frechet 2/3": frechet(c=3 / 2),
        "Frechet 3/4": frechet(c=4 / 3),
    }


def true_values(losses: Any, level: float) -> dict[str, float]:
    """The four measures of a loss distribution."""
    return {
        "VaR": float(losses.iccdf(level)),
        "ES": integrate.quad(losses.iccdf, 0, level)[0] / level,
        "expectile": measures.expectile(losses, 1 - level),
        "XES": measures.expectile_shortfall(-losses, level),
    }


def _estimates(estimator: Callable[..., float], samples: np.ndarray, level: float) -> np.ndarray:
    """One estimate a sample, except where Hill's index says that the measure does not exist."""
    k, found = round(TAIL_SHARE * samples.shape[1]), []
    for sample in samples:
        try:
            found.append(estimator(sample, level, k))
        except ValueError as error:
            if "no finite mean" not in str(error):
                raise
    return np.array(found)


def study(name: str, losses: Any, repeats: int, rng: np.random.Generator) -> Iterator[dict]:
    """One row for each size, level and estimator."""
    truths = {level: true_values(losses, level) for level in LEVELS}
    for size in SIZES:
        samples = losses.sample((repeats, size), rng=rng)
        for level, ((measure, method), estimator) in product(LEVELS, ESTIMATORS.items()):
            errors = _estimates(estimator, samples, level) / truths[level][measure] - 1
            yield {
                "distribution": name,
                "level": level,
                "measure": measure,
                "method": method,
                "n": size,
                "true": truths[level][measure],
                "bias": errors.mean(),
                "bias_standard_error": errors.std(ddof=1) / math.sqrt(len(errors)),
                "rmse": math.sqrt(np.mean(errors**2)),
                "median_error": np.median(errors),
                "undefined": 1 - len(errors) / repeats,
            }


def main() -> None:
    """Run the study, print it and log it."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=500, help="samples of each size")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--store", help="an MLflow folder or address")
    options = parser.parse_args()
    if options.repeats < 10:
        parser.error("--repeats must be at least 10")
    rng, parts = np.random.default_rng(options.seed), []
    for name, losses in loss_distributions().items():
        parts.append(pd.DataFrame(study(name, losses, options.repeats, rng)))
        shown = parts[-1].pivot(
            index=["level", "measure", "true", "method"],
            columns="n",
            values=["bias", "rmse", "median_error"],
        )
        shown = shown.rename(index="{:.3f}".format, level="true")
        print(f"\n{name}: errors in % of the true value")
        print((100 * shown).to_string(float_format="{:.1f}".format), flush=True)
    table = pd.concat(parts).set_index(["distribution", "level", "measure", "method", "n"])
    largest = table.xs(max(SIZES), level="n")[["bias", "rmse"]].stack()
    log_results(
        "expectile_study",
        params={"repeats": options.repeats, "seed": options.seed, "tail_share": TAIL_SHARE},
        metrics={" ".join(map(str, key)): value for key, value in largest.items()},
        tables={"errors": table},
        store=options.store,
    )


if __name__ == "__main__":
    main()
