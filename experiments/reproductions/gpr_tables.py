"""Reproduce the figures known for two published tables of book values, at 10 and at 20 spots.

The tables are of some other book, on the sample's market, and are rounded to whole numbers.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import skvar
from experiments.support import data_path
from skvar.derivatives import sample_book
from skvar.experiments import log_results

QUANTILES = (0.1, 0.05, 0.01)
KNOWN = pd.DataFrame({"VaR": [40.2, 51.6, 72.7], "ES": [54.9, 64.4, 82.7]}, QUANTILES)


def read_tables(folder: Path) -> list[pd.DataFrame]:
    return [pd.read_csv(folder / f"seed_values_{rows}.csv") for rows in (10, 20)]


def learn(table: pd.DataFrame, column: str) -> skvar.GPRPortfolioPricer:
    return skvar.GPRPortfolioPricer().fit(table[["spot"]].to_numpy(), table[column])


def prediction_errors(ten: pd.DataFrame, twenty: pd.DataFrame) -> pd.Series:
    """The largest error in each column of the twenty rows, after training on the ten."""
    spots = twenty[["spot"]].to_numpy()
    columns = twenty.columns.drop("spot")
    return pd.Series({c: (learn(ten, c).predict(spots) - twenty[c]).abs().max() for c in columns})


def one_day_risk(twenty: pd.DataFrame, count: int, *, lognormal: bool) -> pd.DataFrame:
    """The known figures take simple returns as normal; `Market.simulate` takes log returns so."""
    market = sample_book()[1]
    spots = market.simulate(count, random_state=0)
    if not lognormal:
        variance = market.to_frame()["volatility"] ** 2 / 252
        spots = market.spot * (1 + np.log(spots / market.spot) + variance / 2)
    pnl = np.zeros(count)
    for name, today in market.spot.items():
        pricer = learn(twenty, name)
        pnl += pricer.predict(spots[[name]].to_numpy()) - pricer.predict([[today]])
    rows = [(skvar.value_at_risk(pnl, q), skvar.expected_shortfall(pnl, q)) for q in QUANTILES]
    return pd.DataFrame(rows, KNOWN.index, KNOWN.columns)


def main() -> None:
    ten, twenty = read_tables(data_path("book"))
    errors = prediction_errors(ten, twenty)
    cases = {"normal": False, "lognormal": True}
    risks = {name: one_day_risk(twenty, 10**6, lognormal=flag) for name, flag in cases.items()}
    table = pd.concat({"known": KNOWN, **risks}, names=["returns", "quantile"])
    print(
        "Largest errors (known: within 1.1)", errors.round(2).to_string(), table.round(1), sep="\n"
    )
    log_results("gpr-tables", metrics={"max_error": errors.max()}, tables={"risk": table})


if __name__ == "__main__":
    main()
