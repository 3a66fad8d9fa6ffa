"""From delimited text to cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skvar.data._cells import Cell, classify
from skvar.data._grid import Grid, spread
from skvar.data._options import ReadOptions
from skvar.data._source import check_cells

# Text never holds NUL, so splitting at it gives a single column.
_NONE = "\0"
_SEPARATORS = ("\t", ";", "|", ",", " ")


def split_text(text: str, options: ReadOptions, name: str) -> Grid:
    """Split text into cells at the stated, declared or detected separator."""
    text = _plain_text(text, name)
    check_cells(text.count("\n"), name)
    lines = pc.split_pattern(pa.array([text], pa.string()), "\n").flatten()
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    separator = options.separator or (declared[1] if declared else _detect(lines, options, name))
    if separator == " ":
        lines = pc.replace_substring_regex(pc.ascii_trim_whitespace(lines), r"\s+", " ")
    check_cells(len(lines) + pc.sum(pc.count_substring(lines, separator)).as_py(), name)
    if '"' in text:
        grid = _split_quoted(lines.to_pylist(), separator, name)
    else:
        grid = Grid.from_lists(pc.split_pattern(lines, separator))
    return replace(grid, separator=separator, open_ended=not text.endswith("\n"))


def _plain_text(text: str, name: str) -> str:
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise ValueError(f"{name}, line {line}: a NUL character. The file is damaged, or not text.")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.IGNORECASE):
        raise ValueError(f"{name} is a web page or XML, not a table. Did the download fail?")
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        raise ValueError(f"{name} is JSON. Save it as CSV, xlsx or Parquet.")
    return text


def _detect(lines: pa.Array, options: ReadOptions, name: str) -> str:
    """The separator that leaves the most text in cells that are dates or numbers."""
    lines = lines.filter(pc.greater(pc.binary_length(lines), 0))
    picked = np.union1d(np.arange(min(len(lines), 20)), spread(len(lines), 30))
    sample = [line[:500] for line in lines.take(picked).to_pylist()]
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
        raise ValueError(
            f"{name}: {sample[-1]!r} is one number or two. Settle it with --decimal , "
            "(decimal=) or --separator , (separator=)."
        )
    return best if options.decimal != "," and scores[_NONE] < scores[best] else _NONE


def _split_line(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells] or [""]


def _split_quoted(lines: list[str], separator: str, name: str) -> Grid:
    first_lines: list[int] = []

    def records() -> Iterator[list[str]]:
        # A quote that is never closed swallows the extra line.
        reader = csv.reader(
            (f"{line}\n" for line in (*lines, "")), delimiter=separator, skipinitialspace=True
        )
        done = 0
        try:
            for record in reader:
                spanned = lines[done : reader.line_num]
                if (record and reader.line_num > len(lines)) or _are_rows(
                    spanned, record, separator
                ):
                    raise csv.Error
                first_lines.append(done + 1)
                done = reader.line_num
                yield record
        except csv.Error:
            raise ValueError(
                f"{name}, line {done + 1}: a quotation mark is not closed. "
                "The file is damaged or cut short."
            ) from None

    grid = Grid.from_rows(records())
    return replace(grid, lines=np.array(first_lines))


def _are_rows(spanned: list[str], record: list[str], separator: str) -> bool:
    """Whether a quoted line break is really a stray quote that joins whole rows."""
    return len(spanned) > 1 and all(
        line.count(separator) >= len(record) - 1 > 0 for line in spanned if line
    )
