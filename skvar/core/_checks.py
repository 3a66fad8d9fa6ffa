"""Checks on plain arguments: levels, counts, numbers and samples."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from skvar.core._typing import Floats


def check_quantile(quantile: Any, name: str = "quantile") -> float:
    """Return a level strictly between 0 and 1."""
    is_number = isinstance(quantile, Real) and not isinstance(quantile, bool)
    if is_number and 0 < quantile < 1:
        return float(quantile)
    hint = ""
    if is_number and 50 <= quantile < 100:
        hint = f" For {quantile:g}% confidence write {name}={1 - quantile / 100:.10g}."
    raise ValueError(f"{name} must be a number strictly between 0 and 1; got {quantile!r}.{hint}")


def check_tail(quantile: Any) -> float:
    """Return a level at which VaR and ES make sense: at most 0.5."""
    level = check_quantile(quantile)
    if level > 0.5:
        raise ValueError(
            f"quantile is the tail probability, at most 0.5 for VaR and ES; got {level:g}. "
            f"For {100 * level:.10g}% confidence write quantile={1 - level:.10g}."
        )
    return level


def check_count(value: Any, name: str, minimum: int = 1) -> int:
    """Return a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")
    return int(value)


def check_number(
    value: Any,
    name: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: float = -math.inf,
) -> float:
    """Return a finite number from `low` to `high`, and greater than `above`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number and low <= value <= high):
        bounded = math.isfinite(low) or math.isfinite(high)
        wanted = f"a number from {low:g} to {high:g}" if bounded else "a finite number"
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    if value <= above:
        raise ValueError(f"{name} must be greater than {above:g}; got {value!r}.")
    return float(value)


def check_choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    """Return one of the named options."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_sample(x: Any, name: str = "x") -> Floats:
    """Return one non-empty series of finite numbers as a 1-d array."""
    if not isinstance(x, np.ndarray):
        from skvar.core._frames import as_series  # pandas is slow to import

        x = as_series(x)
    try:
        values = np.asarray(x, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"{name} must be a single series; got shape {values.shape}.")
    if values.size == 0:
        raise ValueError(f"{name} is empty.")
    check_finite(values, x, name)
    return values


def check_finite(values: Floats, source: Any, name: str) -> None:
    """Refuse NaN and infinity, naming the first one by the labels that `source` has."""
    finite = np.isfinite(values)
    if finite.all():
        return
    place = tuple(np.argwhere(~finite)[0])
    where = row_label(source.index[place[0]]) if hasattr(source, "iloc") else f"row {place[0]}"
    if values.ndim == 2 and hasattr(source, "columns"):
        where += f", column {source.columns[place[1]]!r}"
    what = "NaN" if np.isnan(values[place]) else "infinity"
    raise ValueError(
        f"{name} contains {what} at {where} ({(~finite).sum()} missing or infinite in all)."
    )


def row_label(label: Any) -> str:
    """Write an index label for a message: a date without its midnight, or "row 7"."""
    if isinstance(label, Integral):
        return f"row {label}"
    return str(label).removesuffix(" 00:00:00")
