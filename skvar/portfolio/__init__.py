"""Risk of a weighted portfolio, and where it comes from."""

from skvar.portfolio._contributions import risk_contributions
from skvar.portfolio._covariance import estimate_covariance

__all__ = ["estimate_covariance", "risk_contributions"]
