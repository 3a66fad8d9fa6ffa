"""From delimited text to cells."""

import codecs
import csv
import re
from collections.abc import Iterable
from itertools import chain

import numpy as np

from skvar.data._cells import Cell, classify
from skvar.data._grid import UNIT_SEPARATOR, Grid, join_cells, spread
from skvar.data._options import ReadOptions
from skvar.data._source import check_lines

_NONE = UNIT_SEPARATOR  # Text does not hold it, so splitting at it gives a single column.
_END = "\0"
_SEPARATORS = ("\t", ";", "|", ",", " ")


def split_text(content: bytes, options: ReadOptions, name: str) -> Grid:
    """Split UTF-8 text into cells at the stated, declared or detected separator."""
    content = _plain_text(content, name)
    check_lines(content, name)
    grid = Grid(content)
    declared = re.match(rb'"?sep=([\t -!#-~])"?[,;\t]*\n', content, re.IGNORECASE)
    separator = options.separator or (declared[1].decode() if declared else None)
    separator = separator or _detect(grid, options, name)
    if separator == " ":
        grid = Grid(re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", content)))
    grid.delimiter = separator
    if b'"' in content:
        grid = _unquoted(grid.content.decode(), separator, name)
    grid.separator, grid.open_ended = separator, not content.endswith(b"\n")
    return grid


def _plain_text(content: bytes, name: str) -> bytes:
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (position := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, position) + 1
        raise ValueError(f"{name}, line {line}: a NUL character. The file is damaged, or not text.")
    if re.match(rb"\s*<(!doctype|html|\?xml|table)", content, re.IGNORECASE):
        raise ValueError(f"{name} is a web page or XML, not a table. Did the download fail?")
    if re.match(rb'\s*(\[\s*)?\{\s*"', content):
        raise ValueError(f"{name} is JSON. Save it as CSV, xlsx or Parquet.")
    return content


def _detect(grid: Grid, options: ReadOptions, name: str) -> str:
    """The separator that leaves the most text in cells that are dates or numbers."""
    count = len(grid.lines)
    picked = sorted({*range(min(count, 20)), *spread(count, 30)})
    sample = [line[:200] for line in map(grid.line, picked) if line]
    present = [mark for mark in _SEPARATORS if any(mark in line for line in sample)]
    splits = {mark: [_split_line(line, mark) for line in sample] for mark in (*present, _NONE)}
    scores = {
        mark: sum(len(cell) + 1 for row in rows for cell in row if classify(cell).is_value)
        for mark, rows in splits.items()
    }
    # Spaces also stand inside titles, names and dates, so they must explain far more.
    if " " in scores:
        scores[" "] //= 2
    best = max(splits, key=scores.__getitem__)
    if best == _NONE or scores[_NONE] < 0.9 * scores[best] or not scores[best]:
        return best
    # Lines such as 12,5 are two cells or one. The header tells, if there is one.
    for whole, parts in reversed(list(zip(splits[_NONE], splits[best], strict=True))):
        if classify(parts[0]) is Cell.DATE and len(parts) > 1:
            return best
        if classify(whole[0]) is Cell.TEXT and not re.search(r"\d", whole[0]):
            return best if len(parts) > 1 and best != " " else _NONE
    if options.decimal is None and best == "," and all(len(row) == 2 for row in splits[best]):
        if any(re.match(r"0\d", row[1]) for row in splits[best]):  # The 05 of 12,05 is no number.
            return _NONE
        raise ValueError(
            f"{name}: {sample[-1]!r} is one number or two. Settle it with --decimal , "
            "(decimal=) or --separator , (separator=)."
        )
    return best if options.decimal != "," and scores[_NONE] < scores[best] else _NONE


def _split_line(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells] or [""]


def _unquoted(text: str, separator: str, name: str) -> Grid:
    """A grid in which no cell needs quotes, with the line on which each row starts."""
    lines = text.removesuffix("\n").split("\n")
    rows, first_lines, done = [], [], 0
    while done < len(lines):
        first_lines.append(done + 1)
        line, taken = lines[done], 1
        # Up to its last quote a line needs a parser, and a quote left open reaches further.
        cut = line.find(separator, line.rfind('"') + 1) if '"' in line else 0
        head, tail = (line, "") if cut < 0 else (line[:cut], line[cut:])
        if (cells := _record([head], separator)[0]) is None:
            cells, taken = _record(map(lines.__getitem__, range(done, len(lines))), separator)
            tail = ""
            if cells is None or _are_rows(lines[done : done + taken], cells, separator):
                raise ValueError(
                    f"{name}, line {done + 1}: a quotation mark is not closed. "
                    "The file is damaged or cut short."
                )
        rows.append(join_cells(cells) + tail.replace(separator, UNIT_SEPARATOR))
        done += taken
    grid = Grid.from_lines(rows)
    grid.lines = np.array(first_lines)
    return grid


def _record(lines: Iterable[str], separator: str) -> tuple[list[str] | None, int]:
    """The first record and the lines that it takes; None if its quote is never closed."""
    reader = csv.reader(
        (f"{line}\n" for line in chain(lines, [_END])), delimiter=separator, skipinitialspace=True
    )
    try:
        cells = next(reader)
    except csv.Error:
        return None, 0
    return (None if cells and _END in cells[-1] else cells), reader.line_num


def _are_rows(spanned: list[str], record: list[str], separator: str) -> bool:
    """Whether a quoted line break is really a stray quote that joins whole rows."""
    return len(spanned) > 1 and all(
        line.count(separator) >= len(record) - 1 > 0 for line in spanned if line
    )
