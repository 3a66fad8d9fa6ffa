"""S&P 500 losses of Patton, Ziegel and Chen (2019).

    python -m experiments.reproductions.patton_ziegel_chen

Their rolling ES averages whole observations, and their GARCH has an ARMA mean; ours has a constant.
"""

import pandas as pd

import skvar
from experiments.support import data_path, markdown
from skvar.core._reach import configured
from skvar.experiments import log_results

TRAINING_DAYS = 2525
MODELS = {
    **{f"RW-{window}": skvar.HistoricalVaR(window=window) for window in (125, 250, 500)},
    "GCH-N": skvar.GARCHVaR(asymmetric=False, distribution="normal"),
    "GCH-Skt": skvar.GARCHVaR(asymmetric=False, distribution="skewt"),
    "GCH-EDF": skvar.GARCHVaR(asymmetric=False, distribution="empirical"),
}


def reproduce() -> pd.DataFrame:
    """Our mean loss beside theirs, each model fitted once."""
    returns = pd.read_csv(data_path("reference/pzc_sp500_returns.csv"), index_col="date")["ret_pct"]
    returns = returns[returns != 0]
    published = pd.read_csv(data_path("reference/pzc_fz0_published.csv"), index_col=[0, 1])
    table = published.query("model in @MODELS")["SP500"].to_frame("published")
    for level, name in table.index:
        model = configured(MODELS[name], quantile=level)
        f = skvar.walk_forward(model, returns, min_train=TRAINING_DAYS, refit_every=len(returns))
        loss = skvar.metrics.fz0_loss(f.realized, f.VaR, f.ES, quantile=level)
        table.loc[(level, name), "skvar"] = loss
    return table


if __name__ == "__main__":
    table = reproduce()
    print(markdown(table))
    metrics = {f"fz0 {level} {name}": loss for (level, name), loss in table["skvar"].items()}
    log_results("patton_ziegel_chen", metrics=metrics, tables={"table": table})
