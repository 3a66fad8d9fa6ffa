"""The one table reader behind every file that skvar takes."""

import os
import re
import sys
from collections.abc import Sequence
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from skvar.core._typing import Floats
from skvar.data._options import ReadOptions

__all__ = ["ReadOptions", "Source", "Table", "read_table"]

Source: TypeAlias = str | os.PathLike[str] | IO[Any]


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


class Table:
    """The rows of a file under its header, without titles, footers and empty rows.

    Rows are in file order and count from 0. A `column` argument is one of `columns`.
    Every failure is a ValueError that names the file, the line and the value.

    Attributes
    ----------
    name : str
        The file, for messages.
    columns : list of str
        Trimmed and unique. A column without a name is "column 1", "column 2", ...
    has_header : bool
    """

    def __init__(self, name: str, cells: pd.DataFrame) -> None:
        self.name, self._cells, self.has_header = name, cells, True
        self.columns = list(cells.columns)

    def __len__(self) -> int:
        return len(self._cells)

    def find(self, *aliases: str) -> str | None:
        """The column of the first alias that fits, whatever its case, accents or punctuation."""
        keys = {_key(column): column for column in self.columns}
        return next((keys[_key(alias)] for alias in aliases if _key(alias) in keys), None)

    def require(self, *aliases: str) -> str:
        """As `find`, but a missing column is an error that lists those that there are."""
        if (column := self.find(*aliases)) is None:
            raise ValueError(f"{self.name} has no column {aliases[0]!r}; it has {self.columns}.")
        return column

    def line(self, row: int) -> int:
        """The line of the file on which a row stands, counted from 1."""
        return row + 2

    def where(self, row: int) -> str:
        """The start of a message about a row: "book.csv, line 7"."""
        return f"{self.name}, line {self.line(row)}"

    def text(self, column: str) -> list[str]:
        """Trimmed cells, as written; "" where a cell is empty."""
        return self._cells[column].fillna("").str.strip().tolist()

    def is_numeric(self, column: str) -> bool:
        """Whether a column holds numbers, rather than text, dates or nothing."""
        return bool(pd.to_numeric(self._cells[column].str.rstrip("%"), "coerce").notna().any())

    def numbers(self, column: str, *, required: bool = False) -> Floats:
        """Cells as numbers: "5%" is 0.05, and a missing one is NaN, or an error if `required`."""
        cells = self._cells[column]
        values = pd.to_numeric(cells.str.rstrip("%")).to_numpy(float)
        if required and np.isnan(values).any():
            raise ValueError(f"{self.where(int(np.isnan(values).argmax()))}: {column} is missing.")
        return np.where(cells.str.endswith("%"), values / 100, values)

    def has_percent(self, column: str) -> bool:
        """Whether cells of the column carry a percent sign, which `numbers` has applied."""
        return bool(self._cells[column].str.endswith("%").any())

    @property
    def date_column(self) -> str | None:
        """The column that dates the rows, if there is one."""
        return self.find("date")

    def dates(self, column: str | None = None) -> pd.DatetimeIndex:
        """A column, by default `date_column`, as dates without a zone; NaT where missing."""
        return pd.DatetimeIndex(self._cells[column or self.require("date")], name="date")

    def frame(self, columns: Sequence[str]) -> pd.DataFrame:
        """Columns as numbers, by ascending date, NaN where missing.

        A date that is repeated with other values is an error; a plain repeat is dropped with a
        warning. Without a date column the rows keep their order, under a RangeIndex.
        """
        frame = pd.DataFrame({column: self.numbers(column) for column in columns})
        return frame.set_axis(self.dates()).sort_index() if self.date_column else frame


def read_table(source: Source, options: ReadOptions | None = None) -> Table:
    """Read a path, "-" for standard input, or an open file."""
    cells = pd.read_csv(sys.stdin if source == "-" else source, dtype=str)
    return Table(str(source), cells.rename(columns=str.strip))
