"""Risk of a weighted portfolio, and where it comes from."""

from skvar.portfolio._basel import StressedPeriod, liquidity_adjusted_es, stressed_es
from skvar.portfolio._contributions import risk_contributions
from skvar.portfolio._covariance import estimate_covariance
from skvar.portfolio._parametric import monte_carlo, variance_covariance

__all__ = [
    "StressedPeriod",
    "estimate_covariance",
    "liquidity_adjusted_es",
    "monte_carlo",
    "risk_contributions",
    "stressed_es",
    "variance_covariance",
]
