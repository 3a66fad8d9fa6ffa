"""Scorers for `scoring=`. Each reads the level from the model; higher is better."""

from typing import Any

import numpy as np

from skvar.core._reach import predict_risk, quantile_of
from skvar.metrics._losses import aligned, fz0_loss, pinball_loss


def pinball_scorer(model: Any, X: Any, y: Any) -> float:
    """Minus the mean pinball loss."""
    return -pinball_loss(y, -model.predict(X), quantile=quantile_of(model))


def fz0_scorer(model: Any, X: Any, y: Any) -> float:
    """Minus the mean FZ0 loss, which judges VaR and ES together."""
    var, es = predict_risk(model, X).to_numpy().T
    return -fz0_loss(y, var, es, quantile=quantile_of(model))


def coverage_scorer(model: Any, X: Any, y: Any) -> float:
    """Minus the distance between the share of exceptions and the level."""
    outcome, bound = aligned(y, forecast=model.predict(X))
    return -abs(float(np.mean(outcome < bound)) - quantile_of(model))
