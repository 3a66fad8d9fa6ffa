"""The quantile and the tail mean of distributions with mean 0 and variance 1."""

import math
from typing import Any

import numpy as np
from scipy import special

from skvar.core._typing import Floats


def normal_tail(quantile: float) -> tuple[float, float]:
    """The quantile and tail mean of the standard normal."""
    bound = float(special.ndtri(quantile))
    return bound, -math.exp(-bound * bound / 2) / math.sqrt(2 * math.pi) / quantile


def _t_quantile(level: Any, dof: Any) -> Any:
    return special.stdtrit(dof, level) * np.sqrt((dof - 2) / dof)


def _t_peak(dof: Any) -> Any:
    return special.poch(dof / 2, 0.5) / np.sqrt(np.pi * (dof - 2))


def _t_partial_mean(bound: Any, dof: Any) -> Any:
    """E[Z; Z < bound]."""
    return -_t_peak(dof) * (dof - 2) / (dof - 1) * (1 + bound**2 / (dof - 2)) ** ((1 - dof) / 2)


def student_tail(quantile: float, dof: Any) -> tuple[Any, Any]:
    """The quantile and tail mean of Student's t; `dof` is above 2, a number or an array."""
    bound = _t_quantile(quantile, dof)
    return bound, _t_partial_mean(bound, dof) / quantile


def _skewt_shift_and_scale(dof: float, skew: float) -> tuple[float, float]:
    shift = 4 * skew * _t_peak(dof) * (dof - 2) / (dof - 1)
    return shift, math.sqrt(1 + 3 * skew**2 - shift**2)


def skewt_quantile(level: Any, dof: float, skew: float) -> Floats:
    """Quantiles of Hansen's (1994) skewed t: two halves of a t, stretched by 1 ∓ skew."""
    shift, scale = _skewt_shift_and_scale(dof, skew)
    left = level < (1 - skew) / 2
    stretch = np.where(left, 1 - skew, 1 + skew)
    inner = np.where(left, level, level + skew) / stretch
    return (stretch * _t_quantile(inner, dof) - shift) / scale


def skewt_tail(quantile: float, dof: float, skew: float) -> tuple[float, float]:
    """The quantile and tail mean of Hansen's skewed t."""
    shift, scale = _skewt_shift_and_scale(dof, skew)
    bound = float(skewt_quantile(quantile, dof, skew))
    raw = scale * bound + shift
    partial = (1 - skew) ** 2 * _t_partial_mean(min(raw, 0) / (1 - skew), dof)
    if raw > 0:
        right = _t_partial_mean(raw / (1 + skew), dof) - _t_partial_mean(0.0, dof)
        partial += (1 + skew) ** 2 * right
    return bound, float((partial / quantile - shift) / scale)
