"""Checks on real-valued arguments."""

import math
from numbers import Real
from typing import Any


def check_number(value: Any, name: str) -> float:
    """Return a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def check_positive(value: Any, name: str, above: float = 0.0) -> float:
    """Return a finite number greater than `above`."""
    if check_number(value, name) <= above:
        raise ValueError(f"{name} must be greater than {above:g}; got {value!r}.")
    return float(value)
