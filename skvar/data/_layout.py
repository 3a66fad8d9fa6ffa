"""Where the table stands among titles, header rows and footers."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np

from skvar.core._exceptions import DataWarning
from skvar.core._typing import Ints
from skvar.data._cells import Cell, classify
from skvar.data._grid import Grid, spread
from skvar.data._header import column_names
from skvar.data._numbers import CURRENCY
from skvar.data._source import check_cells
from skvar.data._words import DATE, TICKER, TOTAL, fold, is_heading

_MAX_PREAMBLE = 1000
_UNIT = re.compile(rf"[(\[].*[)\]]|%|{CURRENCY}|(?i:units?|text|years|days|percent)")
_COMMENTS = ("# ", "```", "sep=")
_PROSE = re.compile(r"^[^\w^.]|:|\S+ +\S+ +\S+")


@dataclass(frozen=True)
class Layout:
    """The names of the columns ("" where there is none), the rows of data, and what is not."""

    names: list[str]
    rows: Ints
    skipped: int


class _Profile:
    """What most rows hold in each column, against which a single row is judged."""

    def __init__(self, grid: Grid, rows: Ints) -> None:
        self.grid = grid
        self._kinds: dict[int, list[Cell]] = {}
        sample = [
            self.kinds(row) for row in rows[spread(len(rows), 25 if grid.widths.max() < 100 else 7)]
        ]
        sample = [kinds for kinds in sample if any(kind.is_value for kind in kinds)]
        # Details above a short table may outnumber its rows, but they are narrower.
        widest = sorted(map(len, sample))[3 * len(sample) // 4] if sample else 0
        sample = [kinds for kinds in sample if Cell.DATE in kinds[:1] or 2 * len(kinds) > widest]
        self.usual: dict[int, Cell] = {}
        for column in range(widest):
            votes = Counter(kinds[column] for kinds in reversed(sample) if column < len(kinds))
            del votes[Cell.EMPTY]
            if votes:
                self.usual[column] = votes.most_common(1)[0][0]
        self.dates = [column for column, kind in self.usual.items() if kind is Cell.DATE]
        self.numbers = [column for column, kind in self.usual.items() if kind is Cell.NUMBER]
        # A book's expiry is a date too, but only a leading or sole date column orders a table.
        self.dated = bool(self.dates) and (
            self.dates[0] <= 1 or sum(kind is Cell.TEXT for kind in self.usual.values()) <= 1
        )

    def kinds(self, row: int) -> list[Cell]:
        if row not in self._kinds:
            self._kinds[row] = [classify(cell) for cell in self.grid.row(row)]
        return self._kinds[row]

    def count(self, row: int, columns: list[int], *wanted: Cell) -> int:
        kinds = self.kinds(row)
        return sum(kinds[column] in wanted for column in columns if column < len(kinds))

    def values(self, row: int) -> int:
        return self.count(row, self.numbers, Cell.NUMBER, Cell.DATE)

    def date_cell(self, row: int) -> str:
        cells = self.grid.row(row)
        return cells[self.dates[0]] if self.dates[0] < len(cells) else ""

    def is_data(self, row: int) -> bool:
        if self.dated:
            return self.count(row, self.dates, Cell.DATE) > 0
        if self.is_labels(row) or not self.values(row):
            return False
        return len(self.usual) <= 2 or 2 * len(self.kinds(row)) > len(self.usual)

    def is_labels(self, row: int) -> bool:
        """Whether a row has words where values belong. Tickers may be numbers, such as 7203."""
        cells = self.grid.row(row)
        if self.dated and self.count(row, self.dates, Cell.DATE):
            return False
        if self.dated and re.fullmatch(r"\D+", self.date_cell(row)):
            return True
        if fold(cells[0]) in DATE | TICKER and (self.usual.get(0) is not Cell.TEXT or row == 0):
            return True
        words = self.count(row, self.numbers + self.dates, Cell.TEXT)
        if row == 0 and not cells[0] and self.usual.get(0) in (Cell.TEXT, Cell.DATE):
            return True
        return words > self.values(row) or (words > 0 and row == 0 and not self.dated)

    def is_header(self, row: int) -> bool:
        """Whether a row has labels for most columns."""
        filled = sum(map(bool, self.grid.row(row)))
        return self.is_labels(row) and 2 * (filled + (not self.grid.row(row)[0])) > len(self.usual)


def find_layout(grid: Grid, name: str) -> Layout:
    """Find the header and the rows of data. A doubtful row stays, to be refused when read."""
    rows = grid.filled
    if not len(rows):
        raise ValueError(f"{name} is empty.")
    check_cells(len(rows) * int(grid.lengths.max()), name, int(grid.lengths.max()))
    comments = np.any([grid.start_with(rows, mark) for mark in _COMMENTS], axis=0)
    rows, commented = rows[~comments], rows[comments]
    profile = _Profile(grid, rows)
    first = _first_data(profile, rows)
    if first is None:
        start = f" It starts with {', '.join(grid.row(rows[0]))[:80]!r}." if len(rows) else ""
        raise ValueError(f"{name} has no rows of data: no line holds numbers.{start}")
    header, first = _header_rows(profile, rows, first)
    if not header and (above := rows[first] - 1) in commented and profile.is_header(above):
        header = [above]
    body = _without_repeats(grid, rows[first:], header)
    body = body[: _footer_start(profile, body, name)]
    names = _fit_names(profile, header, body, name)
    _refuse_cut_off(grid, body, name)
    return Layout(names, body, len(grid.filled) - len(body) - len(header))


def _first_data(profile: _Profile, rows: Ints) -> int | None:
    """The position of the first row of data, past details that only look like one."""
    head = rows[:_MAX_PREAMBLE]
    found = (at for at, row in enumerate(head) if profile.is_data(row))
    if (first := next(found, None)) is None:
        return None
    before = first
    for at in islice(found, 5):
        if profile.dated and profile.values(rows[before]):
            break
        # "Rows,25" fits a table of two columns, until the real header follows it.
        row = rows[at - 1]
        if profile.is_header(row) and not profile.values(row):
            earlier = [profile.grid.row(r) for r in rows[:first] if profile.is_header(r)]
            cells = profile.grid.row(row)
            known = any(map(is_heading, cells)) and cells not in earlier
            if profile.dated or not earlier or known:
                return at
        before = at
    return first


def _header_rows(profile: _Profile, rows: Ints, first: int) -> tuple[list[int], int]:
    """The run of label rows above the data, and the position at which the body starts."""
    above = [at for at in range(first) if profile.is_labels(rows[at])]
    if not any(profile.is_header(rows[at]) for at in above):
        while first and profile.values(rows[first - 1]) and first - 1 not in above:
            first -= 1
        return [], first
    last = above[-1]
    while last - 1 in above and _is_spoilt_data(profile, rows[last - 1], rows[last]):
        last -= 1
    header = [rows[last]]
    for at in range(last - 1, -1, -1):
        apart = rows[at] + 1 < header[0] and any(map(profile.is_header, header))
        if apart or (at not in above and profile.values(rows[at])):
            break
        header.insert(0, rows[at])
    # A row of bare dashes stands for units too.
    filled = (at for at in range(last + 1, first) if set(profile.kinds(rows[at])) != {Cell.EMPTY})
    return header, next(filled, first)


def _is_spoilt_data(profile: _Profile, above: int, row: int) -> bool:
    """Whether labels under a header are really a first row of data with a word for a value."""
    cells, names = profile.grid.row(row), profile.grid.row(above)
    if profile.dated:
        under_date = fold(profile.date_cell(above)) in DATE and profile.values(row) > 0
        return under_date or bool(re.match(r"\d", profile.date_cell(row)))
    if not profile.is_header(above) or sum(map(is_heading, names)) <= sum(map(is_heading, cells)):
        return False
    return bool(cells[0]) and not any(map(_UNIT.fullmatch, cells))


def _without_repeats(grid: Grid, body: Ints, header: list[int]) -> Ints:
    """Drop the header where it comes again, as in files that were joined."""
    for row in header:
        same = body[grid.start_with(body, grid.line(row)[:20])]
        body = body[~np.isin(body, [at for at in same if grid.row(at) == grid.row(row)])]
    return body


def _footer_start(profile: _Profile, body: Ints, name: str) -> int:
    """The position after the last row of data."""
    grid, end = profile.grid, len(body)
    tail = body[-_MAX_PREAMBLE:]
    gaps = tail[1:][np.diff(tail) > 1]
    while end > 1 and len(body) - end < _MAX_PREAMBLE:
        row = body[end - 1]
        # Set apart by an empty line, in a file whose rows are not all set apart.
        apart = 0 < len(gaps) < len(tail) / 2 and row >= gaps[-1] and not profile.is_data(gaps[-1])
        if not _is_footer(profile, row, apart):
            break
        end -= 1
    numeric = [row for row in body[end:] if profile.values(row)]
    if numeric and not (profile.dated and fold(profile.date_cell(numeric[0])) in TOTAL):
        warnings.warn(
            f"{name}, line {grid.lines[numeric[0]]}: left out as a footer, though it holds "
            f"numbers: {', '.join(grid.row(numeric[0]))[:80]!r}.",
            DataWarning,
            stacklevel=2,
        )
    return end


def _is_footer(profile: _Profile, row: int, apart: bool) -> bool:
    label = next(filter(None, profile.grid.row(row)))
    if profile.dated:
        return not profile.is_data(row) and (apart or not re.match(r"\d", profile.date_cell(row)))
    if fold(label) in TOTAL:
        return True
    if profile.is_data(row) or re.match(r"[-+(]?\d", label):
        return False
    return apart or (not profile.values(row) and bool(_PROSE.search(label)))


def _fit_names(profile: _Profile, header: list[int], body: Ints, name: str) -> list[str]:
    """One name for each column. A row that overflows the header is refused."""
    grid = profile.grid
    widths = grid.widths[body]
    if not header:
        names, room = [], int(np.median(grid.lengths[body]))
    else:
        names = column_names([grid.row(row) for row in header])
        room = int(grid.lengths[header].max())
        # R and pandas may write no cell at all above the row labels.
        unlabelled = profile.usual.get(0) is not Cell.NUMBER or grid.row(body[0])[0] in ("0", "1")
        if (grid.lengths[body] == room + 1).all() and widths.max() > room and unlabelled:
            decimals = grid.separator != "," or any("." in cell for cell in grid.row(body[-1])[1:])
            if decimals and not any(fold(label) in DATE | TICKER for label in names):
                names, room = ["", *names], room + 1
    overflows = (grid.lengths[body] > room) & (widths > (len(names) or room))
    if grid.separator is not None and overflows.any() and (header or grid.separator == ","):
        row = body[overflows.argmax()]
        raise ValueError(
            f"{name}, line {grid.lines[row]}: {grid.widths[row]} cells where the table has "
            f"{len(names) or room} columns. A cell that holds {grid.separator!r} needs quotes; "
            "if that is not the separator, set --separator (separator=)."
        )
    return names + [""] * (int(widths.max()) - len(names))


def _refuse_cut_off(grid: Grid, body: Ints, name: str) -> None:
    last, others = body[-1], grid.lengths[body[:-1]]
    at_end = grid.open_ended and last == len(grid.lines) - 1
    if at_end and len(others) >= 5 and grid.lengths[last] < grid.widths[body[:-1]].min():
        raise ValueError(
            f"{name}, line {grid.lines[last]}: the file stops in the middle of a row. "
            "It was cut short; fetch it again or delete that line."
        )
