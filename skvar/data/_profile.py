"""What most rows of a table hold, against which a single row is judged."""

import re
from collections import Counter

from skvar.core._typing import Ints
from skvar.data._cells import Cell, classify
from skvar.data._grid import Grid, spread
from skvar.data._words import DATE, TICKER, fold


class Profile:
    """The usual kind of each column, from a sample of rows.

    Attributes
    ----------
    usual : dict
        The kind of each column that is filled, by position.
    dates, numbers : list of int
        The columns of those kinds.
    dated : bool
        Whether a date marks a row as data. A book's expiry, among other texts, does not.
    """

    def __init__(self, grid: Grid, rows: Ints) -> None:
        self.grid = grid
        self._kinds: dict[int, list[Cell]] = {}
        picked = rows[spread(len(rows), 25 if grid.widths.max() < 100 else 7)]
        self.usual = _usual_kinds([self.kinds(row) for row in picked])
        self.dates = [column for column, kind in self.usual.items() if kind is Cell.DATE]
        self.numbers = [column for column, kind in self.usual.items() if kind is Cell.NUMBER]
        texts = len(self.usual) - len(self.dates) - len(self.numbers)
        self.dated = bool(self.dates) and (self.dates[0] <= 1 or texts <= 1)

    def kinds(self, row: int) -> list[Cell]:
        """The kind of each cell of a row."""
        if row not in self._kinds:
            self._kinds[row] = [classify(cell) for cell in self.grid.row(row)]
        return self._kinds[row]

    def _count(self, row: int, columns: list[int], *wanted: Cell) -> int:
        kinds = self.kinds(row)
        return sum(kinds[column] in wanted for column in columns if column < len(kinds))

    def values(self, row: int) -> int:
        """How many numbers a row has where numbers belong. A volume may look like 20240131."""
        return self._count(row, self.numbers, Cell.NUMBER, Cell.DATE)

    def date_cell(self, row: int) -> str:
        """What a row has where its date belongs."""
        cells = self.grid.row(row)
        return cells[self.dates[0]] if self.dates[0] < len(cells) else ""

    def is_data(self, row: int) -> bool:
        """Whether a row is like most others."""
        if self.dated:
            return self._count(row, self.dates, Cell.DATE) > 0
        if self.is_labels(row) or not self.values(row):
            return False
        return len(self.usual) <= 2 or 2 * len(self.kinds(row)) > len(self.usual)

    def is_labels(self, row: int) -> bool:
        """Whether a row has words where values belong. Tickers may be numbers, such as 7203."""
        if self.dated and self.is_data(row):
            return False
        if self.dated and re.fullmatch(r"\D+", self.date_cell(row)):
            return True
        (corner, *others), below = self.grid.row(row), self.usual.get(0)
        if fold(corner) in DATE | TICKER and (below is not Cell.TEXT or row == 0):
            return True
        numbered = others == [str(column) for column in range(len(others))]  # as by pandas
        if row == 0 and not corner and (numbered or below in (Cell.TEXT, Cell.DATE)):
            return True
        words = self._count(row, self.numbers + self.dates, Cell.TEXT)
        return words > self.values(row) or (words > 0 and row == 0 and not self.dated)

    def is_header(self, row: int) -> bool:
        """Whether a row has labels for most columns. The corner above row labels may be empty."""
        filled = 1 + sum(map(bool, self.grid.row(row)[1:]))
        return self.is_labels(row) and 2 * filled > len(self.usual)


def _usual_kinds(sample: list[list[Cell]]) -> dict[int, Cell]:
    sample = [kinds for kinds in sample if any(kind.is_value for kind in kinds)]
    # Details above a short table may outnumber its rows, but they are narrower.
    width = sorted(map(len, sample))[3 * len(sample) // 4] if sample else 0
    sample = [kinds for kinds in sample if kinds[0] is Cell.DATE or 2 * len(kinds) > width]
    usual = {}
    for column in range(width):
        # A tie goes to the lower rows, which are further from the titles.
        votes = Counter(kinds[column] for kinds in reversed(sample) if column < len(kinds))
        del votes[Cell.EMPTY]
        if votes:
            usual[column] = votes.most_common(1)[0][0]
    return usual
