"""From a source to cells, in the format that its first bytes show."""

from skvar.data._binary import read_parquet, read_workbook
from skvar.data._cells import Cell, classify
from skvar.data._delimited import split_text
from skvar.data._encoding import as_utf8
from skvar.data._grid import Grid
from skvar.data._options import ReadOptions
from skvar.data._source import Source, read_bytes, source_name


def read_grid(source: Source, options: ReadOptions) -> Grid:
    """The cells of a file, whatever its name ends with."""
    name = source_name(source)
    content = read_bytes(source, options.sheet)
    if content.startswith(b"PAR1"):
        return read_parquet(content, options, name)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{name} is an xls or password-protected workbook. Save it as plain xlsx.")
    if content.startswith(b"PK\x03\x04"):
        grid = read_workbook(content, options, name)
    else:
        grid = split_text(as_utf8(content, options.encoding, name), options, name)
    if _holds_whole_lines(grid):
        return split_text(grid.content.replace(grid.delimiter.encode(), b""), options, name)
    return grid


def _holds_whole_lines(grid: Grid) -> bool:
    """Whether a spreadsheet, expecting another separator, put each line into a single cell."""
    if grid.widths.max(initial=0) != 1:
        return False
    middle = grid.row(grid.filled[len(grid.filled) // 2])[0]
    return classify(middle) is Cell.TEXT and any(mark in middle for mark in ",;\t")
