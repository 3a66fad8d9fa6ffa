"""The level: as a confidence, as a quantile, and the smallest sample that shows it."""

import math
from decimal import Decimal, InvalidOperation


def confidence(quantile: float) -> str:
    """The level as people say it: "99%" for 0.01."""
    return f"{100 * (1 - quantile):.10g}%"


def tail_probability(level: object) -> float:
    """Turn a confidence written as 99, 99% or 0.99 into the quantile 0.01."""
    written = str(level).strip()
    try:
        share = Decimal(written.removesuffix("%"))
        if share > 1 or written.endswith("%"):
            share /= 100
        if Decimal("0.5") <= share < 1:
            return float(1 - share)
    except InvalidOperation:
        pass
    raise ValueError(f"{level!r} is no confidence from 50% to below 100%; write 99, 99% or 0.99")


def min_sample_size(quantile: float) -> int:
    """The fewest observations among which one is expected beyond `quantile`: 100 for 0.01."""
    # The allowance absorbs rounding: 1 / (1 - 0.9) is a little above 10.
    return math.ceil(1 / min(quantile, 1 - quantile) - 1e-6)
