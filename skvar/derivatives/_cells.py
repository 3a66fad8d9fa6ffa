"""Checks on the columns of a book, market or scenario table, which name the row at fault."""

import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import row_label
from skvar.core._exceptions import DataWarning
from skvar.core._typing import Bools, Floats

MAX_VOLATILITY = 5.0
_AS_FRACTION = "write 40% as 0.4"
# For each quantity: the open lower limit, the closed upper limit, and the rule in words.
_LIMITS = {
    "spot": (0.0, 1e300, "must be a positive price"),
    "volatility": (0.0, MAX_VOLATILITY, f"must be above 0 and at most 5; {_AS_FRACTION}"),
    "rate": (-0.5, 0.999, f"must be between -0.5 and 1; {_AS_FRACTION}"),
    "dividend_yield": (-0.5, 0.999, f"must be between -0.5 and 1; {_AS_FRACTION}"),
    "elapsed": (-1e-300, 100.0, "must be from 0 to 100 years"),
}


def warn_of_ignored(source: str, columns: Sequence[Any], known: Collection[str]) -> None:
    """Name the columns that are left out: one that is misspelt would change a price."""
    if columns:
        warnings.warn(
            f"{source}: ignored the columns {columns}. Those known are {', '.join(known)}.",
            DataWarning,
            stacklevel=4,
        )


class Cells:
    """A table, with the words that point to each row: by default "the book, row 3"."""

    def __init__(self, frame: Any, name: str, labels: Sequence[str] | None = None) -> None:
        self.frame, self.name, self._labels = pd.DataFrame(frame), name, labels
        if len(self.frame) == 0:
            raise ValueError(f"There are no rows in {name}.")
        if self.frame.columns.has_duplicates:
            twice = self.frame.columns[self.frame.columns.duplicated()][0]
            raise ValueError(f"The column {twice!r} appears twice in {name}.")

    def where(self, row: int) -> str:
        """The start of a message about a row."""
        if self._labels is not None:
            return self._labels[row]
        return f"{self.name}, {row_label(self.frame.index[row])}"

    def expect(self, required: Sequence[str], optional: Sequence[str]) -> None:
        """Refuse a table that lacks a required column, and warn of any unknown one."""
        for column in required:
            if column not in self.frame:
                raise ValueError(
                    f"There is no column {column!r} in {self.name}; it has {list(self.frame)}."
                )
        known = [*required, *optional]
        warn_of_ignored(self.name, [column for column in self.frame if column not in known], known)

    def doubt(self, odd: Bools, problem: str, values: Any) -> None:
        """As `refuse`, but a warning."""
        if odd.any():
            others = f" Rows like it: {odd.sum() - 1:,} more." if odd.sum() > 1 else ""
            warnings.warn(self._first(odd, problem, values) + others, DataWarning, stacklevel=4)

    def refuse(self, bad: Bools, problem: str, values: Any = None) -> None:
        """Raise for the first bad row, whose value takes the place of {} in `problem`."""
        if bad.any():
            raise ValueError(self._first(bad, problem, values))

    def _first(self, rows: Bools, problem: str, values: Any) -> str:
        row = int(rows.argmax())
        value = None if values is None else np.asarray(values)[row : row + 1].tolist()[0]
        shown = f"{value:g}" if isinstance(value, float) else repr(value)
        return f"{self.where(row)}: {problem.replace('{}', shown)}."

    def text(self, column: str) -> np.ndarray:
        """Trimmed cells; "" where a cell or the column is missing."""
        cells = self.frame.get(column, [None] * len(self.frame))
        return np.array(["" if pd.isna(cell) else str(cell).strip() for cell in cells], dtype=str)

    def numbers(self, column: Any, default: float = np.nan) -> Floats:
        """Cells as finite numbers, with `default` where a cell or the column is missing."""
        if column not in self.frame:
            return np.full(len(self.frame), default)
        cells = self.frame[column]
        if cells.dtype != np.float64:
            if cells.dtype.kind in "Mm":
                raise ValueError(f"The column {column!r} of {self.name} holds dates, not numbers.")
            parsed = pd.to_numeric(cells, errors="coerce")
            garbled = parsed.isna().to_numpy() & (self.text(column) != "")
            self.refuse(garbled, f"{column} is {{}}, which is not a number", cells)
            cells = parsed
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
        self.refuse(np.isinf(values), f"{column} is infinity")
        return values if np.isnan(default) else np.where(np.isnan(values), default, values)

    def bounded(self, column: Any, quantity: str, default: float = np.nan) -> Floats:
        """Cells as a spot, volatility, rate, dividend_yield or elapsed time; none is missing."""
        values = self.numbers(column, default)
        low, high, rule = _LIMITS[quantity]
        if not low < values.min() <= values.max() <= high:
            self.refuse(np.isnan(values), f"{column} is missing (NaN)")
            self.refuse((values <= low) | (values > high), f"{column} is {{}}, but {rule}", values)
        return values
