"""Table 1 of Engle and Manganelli (2004): python -m experiments.reproductions.engle_manganelli."""

import pandas as pd

import skvar
from experiments.support import data_path, markdown
from skvar.experiments import log_results

TRAINING_DAYS = 2892
SPECIFICATIONS = {
    "SAV": "symmetric",
    "AS": "asymmetric_slope",
    "IG": "indirect_garch",
    "Adaptive": "adaptive",
}


def targets() -> pd.DataFrame:
    """The published table. Its symmetric rows do not add up, so those are from a rerun."""
    keys = ["theta", "model", "asset"]
    published = pd.read_csv(data_path("reference/caviar_table1_published.csv"), index_col=keys)
    rerun = pd.read_csv(data_path("reference/caviar_matlab_rerun.csv"), index_col=keys)
    published.update(rerun.query("model == 'SAV'"))
    return published


def reproduce() -> pd.DataFrame:
    """Our objective, coefficients, hits and out-of-sample DQ test beside theirs."""
    data = pd.read_csv(data_path("reference/caviar_returns.csv"))
    published, rows = targets(), []
    for (level, name, asset), theirs in published.iterrows():
        X, y = skvar.make_xy(data[asset])
        split = TRAINING_DAYS - 1
        model = skvar.CAViaR(quantile=level, specification=SPECIFICATIONS[name])
        var = -model.fit(X[:split], y[:split]).predict(X[split:])
        result = skvar.backtest(y[split:], var, quantile=level, n_simulations=999)
        rows.append({
            "objective": model.objective_,
            "their objective": theirs["rq"],
            "coefficients": " ".join(f"{coef:.3f}" for coef in model.coef_),
            "hits out %": 100 * result.exceptions / len(var),
            "their hits out %": theirs["hits_out_pct"],
            "DQ out": result.tests.loc["dq", "statistic"],
        })  # fmt: skip
    return pd.DataFrame(rows, index=published.index)


if __name__ == "__main__":
    table = reproduce()
    print(markdown(table))
    worst = (table["objective"] / table["their objective"]).max()
    log_results(
        "engle_manganelli", metrics={"worst objective ratio": worst}, tables={"table": table}
    )
