"""Correlation matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._typing import Floats

_TOLERANCE = 1e-8


def check_correlation(matrix: Any, names: Sequence[str], source: str = "The matrix") -> Floats:
    """A true correlation matrix in the order of `names`. A frame may hold only one triangle."""
    if isinstance(matrix, pd.DataFrame):
        matrix = _select(matrix.rename(index=str, columns=str), names, source)
    try:
        values = np.array(matrix, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{source} is no correlation matrix: {error}") from None
    if values.shape != (len(names), len(names)):
        raise ValueError(
            f"{source} is no correlation matrix of {len(names)} underlyings: "
            f"its shape is {values.shape}."
        )
    values = np.where(np.isnan(values), values.T, values)
    faults = {
        "is missing": np.isnan(values),
        "is {0:g}, not 1": np.diag(np.abs(np.diag(values) - 1) > _TOLERANCE),
        "is {0:g}, outside -1 to 1": np.abs(values) > 1 + _TOLERANCE,
        "is {0:g} one way and {1:g} the other, so it is not symmetric": ~np.isclose(
            values, values.T, rtol=0, atol=_TOLERANCE
        ),
    }
    for fault, where in faults.items():
        if where.any():
            i, j = np.argwhere(where)[0]
            raise ValueError(
                f"{source} is no correlation matrix: the entry for {names[i]} and {names[j]} "
                f"{fault.format(values[i, j], values[j, i])}."
            )
    variances, mixes = np.linalg.eigh(values)
    if variances[0] < -_TOLERANCE:
        culprits = [names[i] for i in sorted(np.argsort(-np.abs(mixes[:, 0]))[:3])]
        raise ValueError(
            f"{source} is no correlation matrix: it is not positive semi-definite (its smallest "
            f"eigenvalue is {variances[0]:.3g}). Look first at {', '.join(culprits)}."
        )
    return (values + values.T) / 2


def _select(frame: pd.DataFrame, names: Sequence[str], source: str) -> pd.DataFrame:
    for axis, labels in (("row", list(frame.index)), ("column", list(frame.columns))):
        for name in names:
            if (count := labels.count(name)) != 1:
                raise ValueError(
                    f"{source} is no correlation matrix of this market: "
                    f"it has {count or 'no'} {axis}s for {name!r}."
                )
    return frame.loc[list(names), list(names)]


def square_root(correlation: Floats) -> Floats:
    """The symmetric root. Unlike Cholesky's, it exists for perfectly correlated underlyings."""
    variances, mixes = np.linalg.eigh(correlation)
    return mixes * np.sqrt(variances.clip(0)) @ mixes.T
