"""Cash dividends: those to come, and those paid within a horizon."""

from collections.abc import Sequence
from typing import Any

from skvar.core._checks import check_number
from skvar.derivatives._calendar import is_date, iso_day, years_until
from skvar.derivatives._numerical import MOMENT

# Pairs of years and amount, in order of time.
Dividends = tuple[tuple[float, float], ...]


def coming_dividends(given: Any, name: str, spot: float, as_of: str | None) -> Dividends:
    """Check pairs of a date (or years) and an amount, and leave out those that are past."""
    try:
        pairs = [
            (when, cash) for when, cash in (given.items() if hasattr(given, "items") else given)
        ]
    except (TypeError, ValueError):
        raise ValueError(
            f"The dividends of {name} must be a list of pairs (date or years, amount)."
        ) from None
    coming = []
    for when, amount in pairs:
        cash = check_number(amount, f"A dividend of {name}, whose spot is {spot:g},", 0, spot)
        if not is_date(when):
            years = check_number(when, f"The time of a dividend of {name}, in years,", 0, 100)
        elif as_of is None:
            raise ValueError(f"The dividends of {name} have dates, so give as_of (--as-of).")
        else:
            years = float(years_until(iso_day(when, "The date of a dividend"), as_of))
        if years > 0 and cash > 0:
            coming.append((years, cash))
    return tuple(sorted(coming))


def is_paid(when: float, elapsed: Any) -> Any:
    """Whether a dividend is past after so many years. Rounding must not keep one that is due."""
    return when <= elapsed + MOMENT / 2


def paid_by(dividends: Sequence[tuple[float, float]], elapsed: Any) -> Any:
    """The dividends that a share has paid after so many years."""
    return sum(cash * is_paid(when, elapsed) for when, cash in dividends)
