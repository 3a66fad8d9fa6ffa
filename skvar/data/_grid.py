"""Cells as text, before anything is known of headers or types."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skvar.core._typing import Ints

_PADDING = " \t\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
_ROWS = pa.list_(pa.string())


def spread(count: int, most: int) -> Ints:
    """Up to `most` evenly spaced positions among `count`."""
    return np.linspace(0, count - 1, min(count, most)).astype(np.int64)


@dataclass(frozen=True)
class Grid:
    """Rows of any length, stored end to end: row `r` is `cells[starts[r] : starts[r + 1]]`.

    `lines` holds each row's line in the file. `separator` is None unless the file is delimited
    text, and `open_ended` says that its last line has no line end.
    """

    cells: pa.Array
    starts: Ints
    lines: Ints
    separator: str | None = None
    open_ended: bool = False

    @classmethod
    def from_lists(cls, rows: pa.ListArray) -> "Grid":
        """Trim the cells of rows that stand one on each line."""
        cells = pc.utf8_trim(rows.flatten(), _PADDING)
        return cls(cells, rows.offsets.to_numpy().astype(np.int64), np.arange(1, len(rows) + 1))

    @classmethod
    def from_rows(cls, rows: Iterable[Sequence[str]]) -> "Grid":
        """As `from_lists`, a batch at a time, since Python's strings take ten times the memory."""
        rows, batches = iter(rows), [pa.array([], _ROWS)]
        while batch := list(islice(rows, 200)):
            batches.append(pa.array(batch, _ROWS))
        return cls.from_lists(pa.concat_arrays(batches))

    @cached_property
    def lengths(self) -> Ints:
        """How many cells each row has."""
        return np.diff(self.starts)

    @cached_property
    def widths(self) -> Ints:
        """How many cells each row has, without the empty ones at its end."""
        filled = np.flatnonzero(pc.binary_length(self.cells).to_numpy() > 0)
        if not len(filled):
            return np.zeros_like(self.lengths)
        before_end = np.searchsorted(filled, self.starts[1:])
        widths = filled[before_end - 1] + 1 - self.starts[:-1]
        return np.where(before_end > 0, np.maximum(widths, 0), 0)

    def row(self, row: int) -> list[str]:
        """One row, up to its last filled cell."""
        return self.cells.slice(self.starts[row], self.widths[row]).to_pylist()

    def columns(self, rows: Ints, count: int) -> list[pa.Array]:
        """The first `count` columns of some rows, with "" where a row is short."""
        # Turning a block of rows at a time keeps the reads within the processor's cache.
        step = max(64, 2**18 // count)
        positions = np.arange(count)[:, None]
        blocks = []
        for first in range(0, len(rows), step):
            block = rows[first : first + step]
            short = (positions >= self.lengths[block]).ravel()
            wanted = pa.array((self.starts[block] + positions).ravel(), mask=short)
            blocks.append((self.cells.take(wanted).fill_null(""), len(block)))
        return [
            pa.concat_arrays([cells.slice(column * size, size) for cells, size in blocks])
            for column in range(count)
        ]
