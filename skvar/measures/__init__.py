"""Risk measures of samples, distributions and tails, as plain functions."""

from skvar.measures._expectile_intervals import expectile_intervals, extreme_expectile_intervals
from skvar.measures._expectiles import (
    expectile,
    expectile_level,
    expectile_shortfall,
    expectile_var,
    quantile_level,
)
from skvar.measures._intervals import confidence_intervals
from skvar.measures._pareto import (
    ParetoTail,
    extreme_expectile,
    extreme_expectile_shortfall,
    hill,
    mean_excess,
    peaks_over_threshold,
    weissman,
)
from skvar.measures._rockafellar import rockafellar_uryasev
from skvar.measures._sample import expected_shortfall, value_at_risk

__all__ = [
    "ParetoTail",
    "confidence_intervals",
    "expected_shortfall",
    "expectile",
    "expectile_intervals",
    "expectile_level",
    "expectile_shortfall",
    "expectile_var",
    "extreme_expectile",
    "extreme_expectile_intervals",
    "extreme_expectile_shortfall",
    "hill",
    "mean_excess",
    "peaks_over_threshold",
    "quantile_level",
    "rockafellar_uryasev",
    "value_at_risk",
    "weissman",
]
