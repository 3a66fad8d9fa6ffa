"""How often the 95% confidence intervals of VaR, ES, expectiles and XES hold the true value.

python -m experiments.studies.interval_coverage [--repeats 500] [--only var|expectile]
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

import skvar
from skvar import measures

# The source of the returns, their number and the tail probability.
CASES = [("t", 250, 0.01), ("t", 1000, 0.01), ("t", 1000, 0.05), ("garch", 2500, 0.025)]
# For expectiles: the source, the number of returns, the level, and `k` if it is extrapolated.
EXPECTILE_CASES = [
    ("t", 1000, 0.01, None),
    ("garch", 2500, 0.01, None),
    ("t", 1000, 0.0005, 50),
    ("garch", 2500, 0.0005, 100),
]
TRUTH_DRAWS = 10_000_000


def draw(source: str, paths: int, days: int, rng: np.random.Generator) -> np.ndarray:
    """Student t returns with 5 degrees of freedom, or a GARCH(0.08, 0.9) on such shocks."""
    if source == "t":
        return rng.standard_t(5, (paths, days))
    returns, variance = rng.standard_t(5, (500 + days, paths)) * np.sqrt(3 / 5), np.ones(paths)
    for today in returns:
        today *= np.sqrt(variance)
        variance = 0.02 + 0.08 * today**2 + 0.9 * variance
    return returns[500:].T


def share_covered(tables: list[pd.DataFrame], truth: list[float]) -> pd.Series:
    return sum((t.lower <= truth) & (t.upper >= truth) for t in tables) / len(tables)


def of_expectiles(repeats: int) -> pd.DataFrame:
    """Independent returns are resampled one by one, and GARCH returns in blocks."""
    rng, shares = np.random.default_rng(0), {}
    many = {source: draw(source, TRUTH_DRAWS // 2500, 2500, rng) for source in ("t", "garch")}
    for source, days, level, k in EXPECTILE_CASES:
        values = many[source].ravel()
        truth = [measures.expectile_var(values, level), measures.expectile_shortfall(values, level)]
        options = {"n_resamples": 200, "random_state": rng}
        if k is None:
            options["method"] = "bootstrap" if source == "t" else "block"
            intervals = partial(measures.expectile_intervals, level=level, **options)
        else:
            options["block_size"] = 1 if source == "t" else 100
            intervals = partial(measures.extreme_expectile_intervals, level=level, k=k, **options)
        sign = 1 if k is None else -1
        tables = [intervals(sign * x) for x in draw(source, repeats, days, rng)]
        shares[source, days, level, k or "-"] = share_covered(tables, truth)
    return pd.DataFrame(shares).T


def of_var_and_es(repeats: int) -> pd.DataFrame:
    rng, shares = np.random.default_rng(0), {}
    for source, days, quantile in CASES:
        many = draw(source, TRUTH_DRAWS // days, days, rng).ravel()
        truth = [skvar.value_at_risk(many, quantile), skvar.expected_shortfall(many, quantile)]
        samples, columns = draw(source, repeats, days, rng), {}
        for method in ("asymptotic", "bootstrap", "block"):
            tables = [
                measures.confidence_intervals(
                    x, quantile, method=method, n_resamples=500, random_state=rng
                )
                for x in samples
            ]
            columns[method] = share_covered(tables, truth)
        shares[source, days, quantile] = pd.concat(columns)
    return pd.DataFrame(shares).T


def main() -> None:
    """Print the coverage of each method in each case."""
    studies = {"var": of_var_and_es, "expectile": of_expectiles}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=500)
    parser.add_argument("--only", choices=studies)
    args = parser.parse_args()
    warnings.simplefilter("ignore", skvar.SkvarWarning)
    for name in [args.only] if args.only else studies:
        print(studies[name](args.repeats).to_string(float_format="{:.0%}".format))


if __name__ == "__main__":
    main()
