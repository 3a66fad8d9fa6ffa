"""The cells under a header, column by column."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skvar.core._typing import Floats, Ints
from skvar.data._grid import PADDING, Grid, spread
from skvar.data._numbers import MISSING, Notation, is_missing, missing, proven_marks

_SAMPLE = 9


class Body:
    """Columns by position. Bare numbers go straight to floats, and to text only on request."""

    def __init__(self, grid: Grid, rows: Ints, count: int, decimal: str | None) -> None:
        self._grid, self._rows, self._count = grid, rows, count
        self._picked = self._columns_of(spread(len(rows), _SAMPLE))
        self.notation = self._notation(decimal)
        self._samples: dict[int, list[str]] = {}
        self._floats: dict[int, pa.ChunkedArray] = {}
        self._untrimmed: dict[int, pa.ChunkedArray] = {}
        self._texts: dict[int, pa.Array] = {}
        if (mark := self.notation.plain_mark) is not None:
            self._parse_floats(mark)

    def _columns_of(self, positions: list[int]) -> list[tuple[str, ...]]:
        rows = (self._grid.row(self._rows[at]) for at in positions)
        return list(zip(*(row + [""] * (self._count - len(row)) for row in rows), strict=True))

    def _notation(self, stated: str | None) -> Notation:
        wide = self._count > 50
        columns = self._picked if wide else self._columns_of(spread(len(self._rows), 100))
        sample = {cell for at in spread(self._count, 50) for cell in columns[at]}
        # Where semicolons separate, points often group thousands, unless nothing is grouped.
        usual = self._grid.separator != ";" or any(re.fullmatch(r"\d{4}", cell) for cell in sample)
        return Notation(stated, proven_marks(sample), usual)

    def _parse_floats(self, mark: str) -> None:
        bare = re.compile(rf"-?[0-9]+([{mark}][0-9]+)?([eE][-+]?[0-9]+)?").fullmatch
        # The first column is most often a label, whatever it looks like.
        types = {0: pa.string()} | {
            column: pa.float64() if all(bare(c) or is_missing(c) for c in cells) else pa.string()
            for column, cells in enumerate(self._picked[1:], start=1)
        }
        try:
            columns = self._grid.parse(self._rows, types, null_values=MISSING, decimal_point=mark)
        except pa.ArrowInvalid:
            return
        for column, cells in columns.items():
            (self._untrimmed if cells.type == pa.string() else self._floats)[column] = cells

    def text(self, column: int) -> pa.Array:
        """The trimmed cells of a column."""
        if column not in self._texts:
            if column not in self._untrimmed:
                rest = set(range(self._count)) - self._texts.keys() - self._untrimmed.keys()
                self._untrimmed |= self._grid.parse(self._rows, dict.fromkeys(rest, pa.string()))
            cells = self._untrimmed.pop(column).combine_chunks()
            self._texts[column] = pc.utf8_trim(cells, PADDING)
        return self._texts[column]

    def is_bare(self, column: int) -> bool:
        """Whether all cells of a column are known to be numbers without any sign or unit."""
        return column in self._floats

    def floats(self, column: int, rows: Ints | None = None) -> Floats | None:
        """A column of bare numbers; None if its text needs a closer look."""
        if column not in self._floats:
            return None
        cells = self._floats[column]
        values = (cells if rows is None else cells.take(rows)).to_numpy()
        return values if self.notation.accepts(values) else None

    def sample(self, column: int) -> list[str]:
        """Some cells that are not missing, from all parts of a column."""
        if column not in self._samples:
            self._samples[column] = self._draw(column)
        return self._samples[column]

    def _draw(self, column: int) -> list[str]:
        picked = [cell for cell in self._picked[column] if not is_missing(cell)]
        if len(picked) >= 3 or (picked and self.is_bare(column)):
            return picked
        if self.is_bare(column):
            rows = np.flatnonzero(~np.isnan(self._floats[column].to_numpy()))
            return [self._grid.row(self._rows[rows[at]])[column] for at in spread(len(rows), 3)]
        cells = self.text(column).filter(pc.invert(missing(self.text(column))))
        return [cells[at].as_py() for at in spread(len(cells), _SAMPLE)]

    def has_percent(self, column: int, rows: Ints | None = None) -> bool:
        """Whether a column, or some of its rows, has a percent sign."""
        if self.is_bare(column):
            return False
        cells = self.text(column) if rows is None else self.text(column).take(rows)
        return bool(pc.any(pc.match_substring_regex(cells, "[%％]")).as_py())
