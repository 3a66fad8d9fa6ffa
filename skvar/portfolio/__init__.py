"""The risk of a portfolio, from its holdings or from weights, and where it comes from."""

from skvar.portfolio._basel import StressedPeriod, liquidity_adjusted_es, stressed_es
from skvar.portfolio._contributions import risk_contributions
from skvar.portfolio._covariance import estimate_covariance
from skvar.portfolio._holdings import read_holdings
from skvar.portfolio._parametric import monte_carlo, variance_covariance
from skvar.portfolio._portfolio import Portfolio

__all__ = [
    "Portfolio",
    "StressedPeriod",
    "estimate_covariance",
    "liquidity_adjusted_es",
    "monte_carlo",
    "read_holdings",
    "risk_contributions",
    "stressed_es",
    "variance_covariance",
]
