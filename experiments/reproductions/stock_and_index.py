"""A stock's quantile regressed on its index, and CAViaR on an index, at 1, 2 and 5%.

python -m experiments.reproductions.stock_and_index
"""

import pandas as pd

import skvar
from experiments.support import markdown, panel_returns
from skvar.experiments import log_results

LEVELS = (0.01, 0.02, 0.05)
STOCKS = ("stock_jpm", "stock_ko", "stock_xom")


def reproduce() -> pd.DataFrame:
    """Coefficients, standard errors, p-values and pseudo-R² of each fit."""
    summaries = {}
    for level in LEVELS:
        for stock in STOCKS:
            prices = [(1 + panel_returns(name)).cumprod() for name in (stock, "idx_sp500")]
            same_day = skvar.to_returns(pd.concat(prices, axis=1, join="inner"))
            model = skvar.QuantileLinear(quantile=level).fit(
                same_day[["idx_sp500"]], same_day[stock]
            )
            summaries[stock, level] = model.summary(covariance="local")
        model = skvar.CAViaR(quantile=level, specification="symmetric")
        summaries["idx_wig", level] = model.fit(*skvar.make_xy(panel_returns("idx_wig"))).summary()
    tables = {key: s.table.assign(pseudo_r2=s.pseudo_r2) for key, s in sorted(summaries.items())}
    return pd.concat(tables, names=["series", "quantile", "coefficient"])


if __name__ == "__main__":
    table = reproduce()
    print(markdown(table))
    fit = table["pseudo_r2"].groupby(["series", "quantile"]).first()
    metrics = {f"pseudo_r2 {series} {level}": value for (series, level), value in fit.items()}
    log_results("stock_and_index", metrics=metrics, tables={"table": table})
