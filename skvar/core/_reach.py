"""Reaching the risk model inside pipelines, searches and wrappers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from skvar.core._base import RiskEstimator
from skvar.core._frames import as_pandas, is_foreign
from skvar.core._rows import returns_frame
from skvar.core._stored import Stored


def predict_risk(model: Any, X: Any) -> pd.DataFrame:
    """Forecast VaR and ES with a fitted model, pipeline or search.

    Parameters
    ----------
    model : fitted estimator
        A skvar model, or a pipeline or search that ends in one.
    X : DataFrame, Series or array
        Returns, and any exogenous columns that the model was fitted on.

    Returns
    -------
    DataFrame
        `VaR` and `ES`, losses positive, for what follows each row. The last row is tomorrow's.
    """
    table = as_pandas(X)
    index = table.index if isinstance(table, pd.DataFrame | pd.Series) else None
    # A first step that was fitted with the date among its columns needs it again.
    names = list(getattr(model, "feature_names_in_", ()))
    if index is None or index.name is None or index.name not in names:
        X = table
        if isinstance(X, pd.Series) or names:
            X = returns_frame(X, model)
        elif np.ndim(X) == 1:
            X = np.reshape(X, (-1, 1))
    while not hasattr(model, "predict_risk"):
        if isinstance(model, Pipeline):
            for _, step in model.steps[:-1]:
                if step not in (None, "passthrough"):
                    X = step.transform(_relabelled(X, index, step))
            model = model.steps[-1][1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "refit"):
            raise ValueError("The search has no best model: fit it first, with refit=True.")
        else:
            raise TypeError(
                f"{type(model).__name__} gives no VaR and ES. Pass a skvar model, or a pipeline "
                "or fitted search that ends in one."
            )
    risk = model.predict_risk(_relabelled(X, index, model))
    if index is not None:
        risk.index = index  # a step that returns arrays loses it
    return risk


def _relabelled(X: Any, index: pd.Index | None, step: Any) -> Any:
    """Give one of skvar's steps the index back, if an earlier step has dropped it."""
    if index is None or not isinstance(step, Stored):
        return X
    if isinstance(X, np.ndarray) or is_foreign(X) or isinstance(X, pd.DataFrame):
        frame = returns_frame(X, step)
        is_bare = isinstance(frame.index, pd.RangeIndex) and len(frame) == len(index)
        return frame.set_axis(index) if is_bare else X
    return X


def quantile_of(model: Any) -> float:
    """The level that a model, pipeline or search forecasts."""
    if isinstance(model, Pipeline):
        return quantile_of(model.steps[-1][1])
    if hasattr(model, "quantile"):
        return model.quantile
    for name in ("best_estimator_", "estimator"):
        if hasattr(model, name):
            return quantile_of(getattr(model, name))
    raise TypeError(f"{type(model).__name__} has no quantile: it is not a risk model.")


def parts(model: Any) -> Iterator[BaseEstimator]:
    """A model and every estimator nested in its parameters."""
    if isinstance(model, list | tuple | dict):  # a search's grid may hold models too
        for item in model.values() if isinstance(model, dict) else model:
            yield from parts(item)
    elif isinstance(model, BaseEstimator):
        yield model
        yield from parts(model.get_params(deep=False))


def reads_exog(model: Any) -> bool:
    """Whether a model's forecast can depend on the columns that follow the return."""
    if isinstance(model, Pipeline):
        # Another first step may build the first column from any of them.
        keeps_first = all(isinstance(step, Stored) for _, step in model.steps[:-1])
        return not keeps_first or reads_exog(model.steps[-1][1])
    members = getattr(model, "_templates", None)
    if members is not None:
        return any(map(reads_exog, members()))
    if getattr(model, "estimator", None) is not None:
        return reads_exog(model.estimator)
    return getattr(model, "_reads_exog", True)


def configured(model: Any, **settings: Any) -> Any:
    """A clone with `quantile`, `horizon` or the like set on every risk model that takes it."""
    model = clone(model)
    for part in parts(model):
        if hasattr(part, "predict_risk"):
            own = part.get_params(deep=False)
            part.set_params(**{name: settings[name] for name in settings.keys() & own.keys()})
    return model


def start_warm(model: Any) -> Any:
    """Let a private clone, refitted on similar rows, start each fit from its last one."""
    for part in parts(model):
        if isinstance(part, RiskEstimator):
            part._keeps_members = True
            if hasattr(part, "warm_start"):
                part.warm_start = True
    return model
