"""Logging a book's risk to MLflow, and registering its pricer."""

import os
from collections.abc import Mapping
from typing import Any

import mlflow
import pandas as pd

from skvar.core._levels import confidence
from skvar.derivatives import BookRisk, GPRPortfolioPricer
from skvar.derivatives._scenarios import factor_names
from skvar.experiments.tracking._package import Package
from skvar.experiments.tracking._registry import champion_uri, champion_version, register
from skvar.experiments.tracking._store import Store, csv_bytes, open_store
from skvar.report._book_report import attribution
from skvar.serving._model_file import PRICER, dumps


def log_book(
    result: BookRisk,
    name: str,
    *,
    params: Mapping[str, Any],
    files: Mapping[str, bytes],
    example: pd.DataFrame | None = None,
    store: str | os.PathLike[str] | None = None,
) -> tuple[str, str | None]:
    """Log a book's risk to MLflow as one run, and register its pricer if asked.

    Parameters
    ----------
    result : BookRisk
        From `skvar.derivatives.book_risk`.
    name : str
        The name of the experiment, and of the registered model.
    params : mapping
        The settings to record with the run.
    files : mapping of str to bytes
        More files to keep with the run, such as a report.
    example : DataFrame, optional
        A few scenarios. If given, the pricer is registered as the champion of `name`, with these
        scenarios as its input example.
    store : path or str, optional
        A folder or tracking address. Default: `MLFLOW_TRACKING_URI`, else `./mlruns`.

    Returns
    -------
    run_id : str
        The id of the run.
    model_uri : str or None
        The address of the pricer, if it was registered.
    """
    package = None if example is None else _package(result.pricer, example)
    with open_store(store) as opened:
        if package is not None:
            _refuse_other_kind(opened, name)
        with opened.run(name, "book") as run_id:
            opened.log(run_id, params=params, metrics=_metrics(result), tags={"skvar.kind": PRICER})
            opened.log_files(run_id, {**_tables(result), **files})
            if package is not None:
                register(opened, run_id, name, package)
    return run_id, None if package is None else champion_uri(name)


def _refuse_other_kind(store: Store, name: str) -> None:
    champion = champion_version(store, name)
    if champion is not None and champion.tags.get("skvar.kind") != PRICER:
        raise ValueError(f"The registered model {name!r} is not a pricer. Choose another --name.")


def _metrics(result: BookRisk) -> dict[str, float]:
    metrics = {"value": result.value, **result.errors.drop("scenarios").to_dict()}
    metrics["exact_positions"] = len(result.pricer.exact_positions_)
    for (method, quantile, measure), figure in result.risk.stack().items():
        metrics[f"{method}.{measure}_{confidence(quantile).removesuffix('%')}"] = figure
    metrics |= result.seconds.add_suffix(".seconds").to_dict()
    if (test := attribution(result)) is not None:
        metrics |= {"attribution.spearman": test.spearman, "attribution.ks": test.ks}
    return metrics


def _tables(result: BookRisk) -> dict[str, bytes]:
    book, market = result.pricer.book, result.pricer.market
    assert book is not None
    assert market is not None
    tables = {
        "risk": result.risk,
        "contributions": result.contributions,
        "greeks": result.greeks,
        "book": book.to_frame(),
        "market": market.to_frame(),
    }
    details = {name: getattr(result, name) for name in ("positions", "by_position", "by_group")}
    tables |= {name: table for name, table in details.items() if table is not None}
    if market.correlation is not None:
        tables["correlation"] = market.correlation.rename_axis("underlying")
    return {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}


def _package(pricer: GPRPortfolioPricer, example: pd.DataFrame) -> Package:
    assert pricer.market is not None
    types: Any = mlflow.types
    # MLflow drops columns that a signature lacks, so every factor that can move is listed.
    columns = factor_names(pricer.market.underlyings)
    inputs = [types.ColSpec("double", column, required=False) for column in columns]
    outputs = [("double", "value"), ("double", "std"), ("boolean", "outside")]
    return Package(
        dumps(PRICER, {"pricer": pricer}),
        example=example.reset_index(drop=True),
        signature=mlflow.models.ModelSignature(
            types.Schema(inputs), types.Schema([types.ColSpec(*output) for output in outputs])
        ),
        tags={"skvar.kind": PRICER},
        description="The value of an option book in each scenario, by Gaussian process regression.",
    )
