"""Losses of VaR and ES forecasts, and scikit-learn scorers built on them."""

from skvar.metrics._losses import expectile_loss, fz0_loss, pinball_loss
from skvar.metrics._scorers import coverage_scorer, fz0_scorer, pinball_scorer

__all__ = [
    "coverage_scorer",
    "expectile_loss",
    "fz0_loss",
    "fz0_scorer",
    "pinball_loss",
    "pinball_scorer",
]
