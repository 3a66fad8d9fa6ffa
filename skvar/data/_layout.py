"""Where the table stands among titles, header rows and footers."""

import re
import warnings
from dataclasses import dataclass
from itertools import islice

import numpy as np

from skvar.core._exceptions import DataWarning
from skvar.core._typing import Ints
from skvar.data._cells import Cell
from skvar.data._grid import Grid
from skvar.data._header import column_names
from skvar.data._numbers import CURRENCY
from skvar.data._profile import Profile
from skvar.data._source import check_cells
from skvar.data._words import DATE, TICKER, TOTAL, fold, is_heading

_MAX_PREAMBLE = 1000
_UNIT = re.compile(rf"[(\[].*[)\]]|%|{CURRENCY}|(?i:units?|text|years|days|percent)")
_COMMENTS = ("# ", "```", "sep=")
_PROSE = re.compile(r"^[^\w^.]|:|\S+ +\S+ +\S+")  # "* Note", "Source: x", three words


@dataclass(frozen=True)
class Layout:
    """The names of the columns ("" where there is none), the rows of data, and what is not."""

    names: list[str]
    rows: Ints
    skipped: int


def find_layout(grid: Grid, name: str) -> Layout:
    """Find the header and the rows of data. A doubtful row stays, to be refused when read."""
    rows = grid.filled
    if not len(rows):
        raise ValueError(f"{name} is empty.")
    check_cells(len(rows) * int(grid.lengths.max()), name, int(grid.lengths.max()))
    comments = np.any([grid.start_with(rows, mark) for mark in _COMMENTS], axis=0)
    rows, commented = rows[~comments], rows[comments]
    profile = Profile(grid, rows)
    first = _first_data(profile, rows)
    if first is None:
        start = f" It starts with {', '.join(grid.row(rows[0]))[:80]!r}." if len(rows) else ""
        raise ValueError(f"{name} has no rows of data: no line holds numbers.{start}")
    header, first = _header_rows(profile, rows, first)
    if not header and (above := rows[first] - 1) in commented and profile.is_header(above):
        header = [above]
    body = _without_repeats(grid, rows[first:], header)
    body = body[: _footer_start(profile, body, name)]
    names = column_names([grid.row(row) for row in header]) if header else []
    room = int(grid.lengths[header].max() if header else np.median(grid.lengths[body]))
    if header and _lacks_corner(profile, names, room, body):
        names, room = ["", *names], room + 1
    if grid.separator == "," or (header and grid.separator):
        _refuse_overflow(grid, body, room, len(names) or room, name)
    _refuse_cut_off(grid, body, name)
    names += [""] * (int(grid.widths[body].max()) - len(names))
    return Layout(names, body, len(grid.filled) - len(body) - len(header))


def _first_data(profile: Profile, rows: Ints) -> int | None:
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


def _header_rows(profile: Profile, rows: Ints, first: int) -> tuple[list[int], int]:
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


def _is_spoilt_data(profile: Profile, above: int, row: int) -> bool:
    """Whether labels under a header are really a first row of data with a word for a value."""
    cells, names = profile.grid.row(row), profile.grid.row(above)
    if profile.dated:
        if re.match(r"\d|.*\d\D+\d", profile.date_cell(row)):
            return True
        return fold(profile.date_cell(above)) in DATE and profile.values(row) > 0
    if not profile.is_header(above) or sum(map(is_heading, names)) <= sum(map(is_heading, cells)):
        return False
    return bool(cells[0]) and not any(map(_UNIT.fullmatch, cells))


def _without_repeats(grid: Grid, body: Ints, header: list[int]) -> Ints:
    """Drop the header where it comes again, as in files that were joined."""
    for row in header:
        same = body[grid.start_with(body, grid.line(row)[:20])]
        body = body[~np.isin(body, [at for at in same if grid.row(at) == grid.row(row)])]
    return body


def _footer_start(profile: Profile, body: Ints, name: str) -> int:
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


def _is_footer(profile: Profile, row: int, apart: bool) -> bool:
    label = next(filter(None, profile.grid.row(row)))
    if profile.dated:
        return not profile.is_data(row) and (apart or not re.match(r"\d", profile.date_cell(row)))
    if fold(label) in TOTAL:
        return True
    if profile.is_data(row) or re.match(r"[-+(]?\d", label):
        return False
    return apart or (not profile.values(row) and bool(_PROSE.search(label)))


def _lacks_corner(profile: Profile, names: list[str], room: int, body: Ints) -> bool:
    """Whether the header has no cell at all above the row labels, as R writes it."""
    grid = profile.grid
    if (grid.lengths[body] != room + 1).any() or grid.widths[body].max() <= room:
        return False
    labelled = profile.usual.get(0) is not Cell.NUMBER or grid.row(body[0])[0] in ("0", "1")
    # An unquoted decimal comma adds a cell to each row as well.
    whole = grid.separator != "," or any("." in cell for cell in grid.row(body[-1])[1:])
    keys = [at for at, label in enumerate(names) if fold(label) in DATE | TICKER]
    shifted = any(at + 1 in profile.dates and at not in profile.dates for at in keys)
    return labelled and whole and (shifted or not keys)


def _refuse_overflow(grid: Grid, body: Ints, room: int, columns: int, name: str) -> None:
    """Refuse a row that is longer than `room`, unless it is empty past `columns`."""
    overflows = (grid.lengths[body] > room) & (grid.widths[body] > columns)
    if overflows.any():
        row = body[overflows.argmax()]
        raise ValueError(
            f"{name}, line {grid.lines[row]}: {grid.widths[row]} cells where the table has "
            f"{columns} columns. A cell that holds {grid.separator!r} needs quotes; "
            "if that is not the separator, set --separator (separator=)."
        )


def _refuse_cut_off(grid: Grid, body: Ints, name: str) -> None:
    last, others = body[-1], grid.lengths[body[:-1]]
    at_end = grid.open_ended and last == len(grid.lines) - 1
    if at_end and len(others) >= 5 and grid.lengths[last] < grid.widths[body[:-1]].min():
        raise ValueError(
            f"{name}, line {grid.lines[last]}: the file stops in the middle of a row. "
            "It was cut short; fetch it again or delete that line."
        )
