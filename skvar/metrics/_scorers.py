"""Scorers for `scoring=`. Each reads the level from the model; higher is better."""

from typing import Any

import numpy as np

from skvar.core._reach import predict_risk, quantile_of
from skvar.metrics._losses import aligned, fz0_loss, pinball_loss


def pinball_scorer(model: Any, X: Any, y: Any) -> float:
    """Score a model's VaR by the pinball loss.

    Parameters
    ----------
    model : fitted estimator
        A skvar model, or a pipeline or search that ends in one. It gives the level.
    X : array-like of shape (n_rows, n_features)
        The inputs, oldest row first.
    y : array-like of shape (n_rows,)
        The outcome that follows each row.

    Returns
    -------
    float
        Minus the mean `pinball_loss`: higher is better.
    """
    return -pinball_loss(y, -model.predict(X), quantile=quantile_of(model))


def fz0_scorer(model: Any, X: Any, y: Any) -> float:
    """Score a model's VaR and ES together by the FZ0 loss.

    Parameters
    ----------
    model : fitted estimator
        A skvar model, or a pipeline or search that ends in one. It gives the level.
    X : array-like of shape (n_rows, n_features)
        The inputs, oldest row first.
    y : array-like of shape (n_rows,)
        The outcome that follows each row.

    Returns
    -------
    float
        Minus the mean `fz0_loss`: higher is better.
    """
    var, es = predict_risk(model, X).to_numpy().T
    return -fz0_loss(y, var, es, quantile=quantile_of(model))


def coverage_scorer(model: Any, X: Any, y: Any) -> float:
    """Score a model by its share of exceptions.

    Parameters
    ----------
    model : fitted estimator
        A skvar model, or a pipeline or search that ends in one. It gives the level.
    X : array-like of shape (n_rows, n_features)
        The inputs, oldest row first.
    y : array-like of shape (n_rows,)
        The outcome that follows each row.

    Returns
    -------
    float
        Minus the distance between that share and the model's `quantile`: higher is better.
    """
    outcome, bound = aligned(y, forecast=model.predict(X))
    return -abs(float(np.mean(outcome < bound)) - quantile_of(model))
