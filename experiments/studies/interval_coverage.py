"""How often the 95% confidence intervals of sample VaR and ES hold the true value.

python -m experiments.studies.interval_coverage [--repeats 500]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import skvar
from skvar.measures import confidence_intervals

# The source of the returns, their number and the tail probability.
CASES = [("t", 250, 0.01), ("t", 1000, 0.01), ("t", 1000, 0.05), ("garch", 2500, 0.025)]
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


def main() -> None:
    """Print the coverage of each method in each case."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=500)
    repeats, rng, shares = parser.parse_args().repeats, np.random.default_rng(0), {}
    warnings.simplefilter("ignore", skvar.SkvarWarning)
    for source, days, quantile in CASES:
        many = draw(source, TRUTH_DRAWS // days, days, rng).ravel()
        truth = [skvar.value_at_risk(many, quantile), skvar.expected_shortfall(many, quantile)]
        samples, columns = draw(source, repeats, days, rng), {}
        for method in ("asymptotic", "bootstrap", "block"):
            tables = [
                confidence_intervals(x, quantile, method=method, n_resamples=500, random_state=rng)
                for x in samples
            ]
            columns[method] = sum((t.lower <= truth) & (t.upper >= truth) for t in tables) / repeats
        shares[source, days, quantile] = pd.concat(columns)
    print(pd.DataFrame(shares).T.to_string(float_format="{:.0%}".format))


if __name__ == "__main__":
    main()
