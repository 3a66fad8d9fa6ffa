"""A champion as MLflow wants it: with a signature, an input example and tags."""

from typing import Any

import mlflow
import pandas as pd

from skvar.core._levels import confidence
from skvar.experiments._cases import Case
from skvar.experiments._dates import iso_dates
from skvar.experiments._entry import Entry
from skvar.experiments._serving import KIND, WARM_UP, Forecaster
from skvar.experiments._space import describe
from skvar.experiments.tracking._registry import Package


def package(case: Case, champion: Entry, content: bytes, tags: dict[str, str]) -> Package:
    """What is registered for a case."""
    example = _example(case)
    schema: Any = mlflow.types.schema
    # The types "string" and "datetime" each refuse the other's dates; the model reads both.
    date = isinstance(case.data.returns.index, pd.DatetimeIndex)
    values = [schema.ColSpec("double", name) for name in example.columns[date:]]
    risk = [schema.ColSpec("double", name) for name in ("VaR", "ES")]
    signature = mlflow.models.ModelSignature(
        schema.Schema([schema.ColSpec(schema.AnyType(), "date")] * date + values),
        schema.Schema([schema.ColSpec("string", "date")] * date + risk),
    )
    held = "prices" if case.data.kind == "diff" else case.data.kind
    return Package(
        content=content,
        loader=Forecaster.__module__,
        example=example,
        signature=signature,
        tags={
            "skvar.kind": KIND,
            "model": champion.model,
            "quantile": str(case.quantile),
            "horizon": str(case.horizon),
            "coverage": "passes" if champion.backtest.coverage_passes else "FAILS",
            "backtest": champion.backtest.status,
            **tags,
        },
        description=(
            f"{confidence(case.quantile)} VaR and ES at horizon {case.horizon}. Send at least "
            f"{WARM_UP + 1} recent rows of {held}; the last row of the answer is the forecast."
        ),
        extra_requirements=("xgboost",) * ("'xgboost'" in describe(champion.estimator)),
    )


def _example(case: Case) -> pd.DataFrame:
    """The latest rows in the form that the model takes. Prices are rebased."""
    data = case.data
    values = data.returns.iloc[-WARM_UP - 1 :]
    if data.kind == "prices":
        values = 100 * (1 + values).cumprod()
    elif data.kind == "diff":
        values = values.cumsum()
    elif data.kind == "percent":
        values = 100 * values
    if data.exog is not None:
        values = values.join(data.exog)
    if isinstance(values.index, pd.DatetimeIndex):
        values = pd.concat(
            [pd.Series(iso_dates(values.index), values.index, name="date"), values], axis=1
        )
    return values.reset_index(drop=True)
