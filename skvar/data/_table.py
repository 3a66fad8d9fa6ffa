"""The one table reader behind every file that skvar takes."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skvar.core._typing import Floats, Ints
from skvar.data._cells import Cell, classify
from skvar.data._clock import trading_index
from skvar.data._dates import Stamps
from skvar.data._dating import Dating
from skvar.data._formats import read_grid
from skvar.data._grid import Grid, spread
from skvar.data._header import clean_text
from skvar.data._layout import find_layout
from skvar.data._numbers import Notation, missing, parse_numbers, proven_marks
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
        self._separator = grid.separator
        self._cells: dict[str, pa.Array] = {}
        self._headings: dict[str, str] = {}
        columns = zip(layout.names, grid.columns(layout.rows, len(layout.names)), strict=True)
        for position, (heading, cells) in enumerate(columns, start=1):
            if heading or pc.max(pc.binary_length(cells)).as_py():
                column = heading or f"column {position}"
                while column in self._cells:
                    column += f" ({position})"
                self._cells[column], self._headings[column] = cells, heading
        self.columns = list(self._cells)
        self._uses = Counter(self._headings.values())
        self._stamps: dict[str | None, Stamps] = {}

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
        if any(not self._cells[other].equals(self._cells[column]) for other in rivals):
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
        encoded = self._cells[column].dictionary_encode()
        cleaned = np.array([clean_text(cell) for cell in encoded.dictionary.to_pylist()], object)
        codes, texts = pd.factorize(cleaned)
        return codes[encoded.indices.to_numpy()], texts.tolist()

    def sample(self, column: str, most: int = 9) -> list[str]:
        """Some cells that are not missing, from all parts of a column."""
        cells = self._cells[column]
        picked = cells.take(spread(len(cells), most))
        if pc.any(missing(picked)).as_py():
            cells = cells.filter(pc.invert(missing(cells)))
            picked = cells.take(spread(len(cells), most))
        return picked.to_pylist()

    def is_numeric(self, column: str) -> bool:
        """Whether a column holds numbers, rather than text, dates or nothing."""
        kinds = [classify(cell) for cell in self.sample(column)]
        return 3 * kinds.count(Cell.NUMBER) >= len(kinds) > 0

    @cached_property
    def _notation(self) -> Notation:
        columns = [self._cells[self.columns[at]] for at in spread(len(self.columns), 20)]
        rows = spread(len(self), 2000 // len(columns))
        sample = [cell for cells in columns for cell in cells.take(rows).to_pylist()]
        # Where semicolons separate, points often group thousands, unless nothing is grouped.
        ungrouped = any(re.fullmatch(r"\d{4,7}", cell) for cell in sample)
        usual = self._separator != ";" or ungrouped
        return Notation(self.options.decimal, proven_marks(sample), usual)

    def numbers(self, column: str, *, required: bool = False) -> Floats:
        """Cells as numbers: "5%" is 0.05, and a missing one is NaN, or an error if `required`."""
        place = self._place(column)
        values = parse_numbers(self._cells[column], self._notation, place)
        if required and np.isnan(values).any():
            raise ValueError(f"{place(int(np.isnan(values).argmax()))}: the value is missing.")
        return values

    def as_written(self, column: str, rows: Ints | None = None) -> Floats:
        """As `numbers`, of all rows or some, but "5%" is 5 and must not be mixed with a bare 5."""
        cells = self._cells[column] if rows is None else self._cells[column].take(rows)
        place = self._place(column, rows)
        values = parse_numbers(cells, self._notation, place, as_written=True)
        if _holds_percent(cells):
            bare = ~np.array(pc.match_substring_regex(cells, "[%％]")) & (abs(values) > 0)
            if bare.any():
                row = int(bare.argmax())
                raise ValueError(
                    f"{place(row)}: {cells[row].as_py()!r} lacks the percent sign that others have."
                )
        return values

    def has_percent(self, column: str, rows: Ints | None = None) -> bool:
        """Whether cells of the column carry a percent sign, which `numbers` has applied."""
        cells = self._cells[column]
        return _holds_percent(cells if rows is None else cells.take(rows))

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


def _holds_percent(cells: pa.Array) -> bool:
    # These arrays own their buffers, and one search of a buffer beats one in each cell by far.
    text = bytes(cells.buffers()[2] or b"")
    return b"%" in text or (not text.isascii() and "％".encode() in text)
