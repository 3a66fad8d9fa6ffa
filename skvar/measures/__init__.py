"""Risk measures of samples, distributions and tails, as plain functions."""

from skvar.measures._sample import expected_shortfall, value_at_risk

__all__ = ["expected_shortfall", "value_at_risk"]
