"""Sample weights for the regression models."""

from typing import Any

from skvar.core._rows import Rows
from skvar.core._sklearn import check_sample_weight
from skvar.core._typing import Floats


def weighted_rows(rows: Rows, y: Floats, sample_weight: Any) -> tuple[Floats, Floats, Floats]:
    """`X` and `y` without the rows of weight zero, and the other weights scaled to a mean of 1."""
    weights = check_sample_weight(sample_weight, rows.values, ensure_non_negative=True)
    kept = weights > 0
    return rows.values[kept], y[kept], weights[kept] / weights[kept].mean()
