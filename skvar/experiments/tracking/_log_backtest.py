"""Log the backtests of a file of forecasts."""

import os
from pathlib import Path

from skvar.evaluation import FileBacktest
from skvar.experiments.tracking._store import csv_bytes, open_store


def log_backtest(
    result: FileBacktest,
    *,
    report: str | os.PathLike[str] | None = None,
    store: str | os.PathLike[str] | None = None,
) -> dict[str, str]:
    """Log each model's p-values, scores and table of tests to the experiment "backtests".

    Parameters
    ----------
    result : FileBacktest
        As from `skvar.evaluation.backtest_file`.
    report : path, optional
        An HTML report to save with each run.
    store : path or str, optional
        A folder or tracking address. Default: `MLFLOW_TRACKING_URI`, else `./mlruns`.

    Returns
    -------
    dict
        The id of each model's MLflow run.
    """
    page = {"report.html": Path(report).read_bytes()} if report else {}
    data, run_ids = result.forecasts.summary, {}
    with open_store(store) as opened:
        for name, own in result.results.items():
            metrics = own.tests["pvalue"].add_suffix("_pvalue").to_dict() | own.scores
            with opened.run("backtests", name) as run_id:
                opened.log(
                    run_id,
                    params={"quantile": own.quantile, "horizon": own.horizon},
                    metrics=metrics | {"days": own.days, "exceptions": own.exceptions},
                    tags={"status": own.status, "zone": own.zone, "data": data},
                )
                opened.log_files(run_id, page | {"tests.csv": csv_bytes(own.tests)})
            run_ids[name] = run_id
    return run_ids
