"""What you need to write a model of your own. `skvar.testing` checks the result."""

from skvar.core._base import ReturnsEstimator, RiskEstimator
from skvar.core._rows import Rows

__all__ = ["ReturnsEstimator", "RiskEstimator", "Rows"]
