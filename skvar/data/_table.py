"""The one table reader behind every file that skvar takes."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from skvar.core._typing import Floats, Ints
from skvar.data._body import Body
from skvar.data._clock import trading_index
from skvar.data._dates import Stamps
from skvar.data._dating import Dating
from skvar.data._formats import read_grid
from skvar.data._grid import Grid
from skvar.data._header import clean_text
from skvar.data._layout import find_layout
from skvar.data._numbers import looks_like_number, parse_numbers
from skvar.data._options import ReadOptions
from skvar.data._ordering import in_date_order
from skvar.data._source import Source, source_name
from skvar.data._words import fold

__all__ = ["ReadOptions", "Source", "Table", "read_table"]


def read_table(source: Source, options: ReadOptions | None = None) -> "Table":
    """Read a path, "-" for standard input, or an open file."""
    options = options or ReadOptions()
    return Table(source_name(source), read_grid(source, options), options)


class Table:
    """The rows of a file under its header, without titles, footers and empty rows.

    Rows are in file order and count from 0. A `column` argument is one of `columns`. Cells are
    interpreted only when asked for, so a fault in another column does no harm. Every failure is a
    ValueError that names the file, the line and the value.

    Attributes
    ----------
    name : str
        The file, for messages.
    columns : list of str
        Trimmed and unique. A column without a name is "column 1", "column 2", ...
    has_header : bool
    lines : array
        `line` of every row.
    skipped : int
        How many filled lines were titles, comments or footers.
    """

    def __init__(self, name: str, grid: Grid, options: ReadOptions) -> None:
        layout = find_layout(grid, name)
        self.name, self.options, self.skipped = name, options, layout.skipped
        self.has_header = any(layout.names)
        self.lines = grid.lines[layout.rows]
        self._body = Body(grid, layout.rows, len(layout.names), options.decimal)
        self._positions: dict[str, int] = {}
        self._headings: dict[str, str] = {}
        for position, heading in enumerate(layout.names):
            if heading or self._body.sample(position):
                column = heading or f"column {position + 1}"
                while column in self._positions:
                    column += f" ({position + 1})"
                self._positions[column], self._headings[column] = position, heading
        self.columns = list(self._positions)
        self._uses = Counter(self._headings.values())
        self._stamps: dict[str, Stamps] = {}

    def __len__(self) -> int:
        return len(self.lines)

    def heading(self, column: str) -> str:
        """A column's name as the file has it: perhaps empty, perhaps not unique."""
        return self._headings[column]

    def find(self, *aliases: str) -> str | None:
        """The column of the first alias that fits, whatever its case, accents or punctuation."""
        for alias in aliases:
            fitting = [c for c in self.columns if alias == (self._headings[c] or c)]
            fitting = fitting or [c for c in self.columns if fold(alias) == fold(c)]
            if fitting:
                self.check_unique(fitting[0], fitting)
                return fitting[0]
        return None

    def require(self, *aliases: str) -> str:
        """As `find`, but a missing column is an error that lists those that there are."""
        if (column := self.find(*aliases)) is None:
            has = f"its columns are {self.columns[:20]}" if self.has_header else "it has no header"
            raise ValueError(f"{self.name} has no column {aliases[0]!r}; {has}.")
        return column

    def check_unique(self, column: str, rivals: Sequence[str] = ()) -> None:
        """Refuse a column whose name also stands above other values."""
        heading = self._headings[column]
        if heading and self._uses[heading] > 1:
            rivals = [other for other in self.columns if self._headings[other] == heading]
        if any(self.text(other) != self.text(column) for other in rivals if other != column):
            raise ValueError(f"{self.name} has several columns named {heading!r}. Rename them.")

    def line(self, row: int) -> int:
        """The line of the file on which a row stands, counted from 1."""
        return int(self.lines[row])

    def where(self, row: int) -> str:
        """The start of a message about a row: "book.csv, line 7"."""
        return f"{self.name}, line {self.line(row)}"

    def _place(self, column: str, rows: Ints | None = None) -> Callable[[int], str]:
        return lambda at: f"{self.where(at if rows is None else rows[at])}, column {column!r}"

    def text(self, column: str) -> list[str]:
        """Trimmed cells, as written; "" where a cell is empty."""
        codes, texts = self.distinct(column)
        return [texts[code] for code in codes.tolist()]

    def distinct(self, column: str) -> tuple[Ints, list[str]]:
        """For each row a position in a list of the column's different texts, and that list."""
        encoded = self._body.text(self._positions[column]).dictionary_encode()
        cleaned = np.array([clean_text(cell) for cell in encoded.dictionary.to_pylist()], object)
        codes, texts = pd.factorize(cleaned)
        return codes[encoded.indices.to_numpy()], texts.tolist()

    def sample(self, column: str) -> list[str]:
        """Some cells that are not missing, from all parts of a column."""
        return self._body.sample(self._positions[column])

    def is_numeric(self, column: str) -> bool:
        """Whether a column holds numbers, rather than text, dates or nothing."""
        sample = self.sample(column)
        if not sample or column in self.dating.candidates:
            return False
        bare = self._body.is_bare(self._positions[column])
        return bare or 3 * sum(map(looks_like_number, sample)) >= len(sample)

    def numbers(self, column: str, *, required: bool = False) -> Floats:
        """Cells as numbers: "5%" is 0.05, and a missing one is NaN, or an error if `required`."""
        values = self._parse(column, None, as_written=False).copy()
        if required and np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise ValueError(f"{self._place(column)(row)}: the value is missing.")
        return values

    def as_written(self, column: str, rows: Ints | None = None) -> Floats:
        """As `numbers`, of all rows or some, but "5%" is 5 and must not be mixed with a bare 5."""
        return self._parse(column, rows, as_written=True)

    def _parse(self, column: str, rows: Ints | None, *, as_written: bool) -> Floats:
        position = self._positions[column]
        if (values := self._body.floats(position, rows)) is not None:
            return values
        cells = self._body.text(position)
        cells = cells if rows is None else cells.take(rows)
        place = self._place(column, rows)
        return parse_numbers(cells, self._body.notation, place, as_written=as_written)

    def has_percent(self, column: str, rows: Ints | None = None) -> bool:
        """Whether cells of the column carry a percent sign, which `numbers` has applied."""
        return self._body.has_percent(self._positions[column], rows)

    @cached_property
    def dating(self) -> Dating:
        """The columns that say when a row is, or merely count rows."""
        return Dating(self)

    @property
    def date_column(self) -> str | None:
        """The column that dates the rows, if there is one."""
        return self.dating.column

    def dates(self, column: str | None = None, rows: Ints | None = None) -> pd.DatetimeIndex:
        """A column, by default `date_column`, as dates without a zone; NaT where missing.

        Times of day are kept only if there are several a day, among all rows or the given ones.
        """
        column = column or self.date_column or self.require("date")
        if column not in self._stamps:
            self._stamps[column] = self.dating.read(column, self._place(column))
        stamps = self._stamps[column]
        if rows is not None:
            stamps = Stamps(stamps.local[rows], stamps.offsets[rows])
        return trading_index(stamps, self.options.timezone, self.name)

    def frame(self, columns: Sequence[str]) -> pd.DataFrame:
        """Columns as numbers, by ascending date, NaN where missing.

        A date that is repeated with other values is an error; a plain repeat is dropped with a
        warning. Without a date column the rows keep their order, under a RangeIndex.
        """
        frame = pd.DataFrame({column: self.numbers(column) for column in columns})
        if self.date_column is None:
            return frame
        return in_date_order(frame.set_axis(self.dates()), self.lines, self.name)
