"""Read a sheet of a workbook into a grid: xlsx, xls (binary or XML) and ods."""

import io
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, TypeAlias
from xml.etree import ElementTree

from skvar.core._exceptions import warn_of_data
from skvar.data.table._grid import Grid, classify, join_cells, spread
from skvar.data.table._numbers import THREE_DECIMALS
from skvar.data.table._options import ReadOptions
from skvar.data.table._source import check_bytes, check_cells, choose_part, damage_reported

# A cell is its value and its number format. A sheet has a flag for "visible", and its rows.
_Rows: TypeAlias = Iterable[Iterable[tuple[Any, str]]]
_Sheets: TypeAlias = dict[str, tuple[bool, _Rows]]

_OFFICE = "urn:schemas-microsoft-com:office:spreadsheet"
_SS = f"{{{_OFFICE}}}"
_STORED_NUMBER = r"-?\d+\.?\d*([eE][-+]?\d+)?"
_NOTE_ROWS = 20  # A sheet with no more rows than this may be a table of contents.


def is_xml_workbook(text: bytes) -> bool:
    """Whether text is a workbook in the XML format of Excel 2003."""
    return text.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<") and _OFFICE.encode() in text[:2000]


def read_workbook(content: bytes, options: ReadOptions, name: str) -> Grid:
    """The chosen sheet, or the only one that holds a table."""
    if is_xml_workbook(content):
        sheets_of = _xml_sheets
    else:
        # calamine hides number formats, which tell 5% from 0.05, so openpyxl reads what it can.
        sheets_of = _xlsx_sheets if b"xl/workbook.xml" in content else _xls_or_ods_sheets
    with damage_reported(name, "workbook"):
        sheets = sheets_of(content, name)
        titles = [title for title, (visible, _) in sheets.items() if visible]
        if options.sheet is not None:
            titles = [choose_part(list(sheets), options.sheet, name)]
        grids = {
            title: Grid.from_lines(_lines(sheets[title][1], options.decimal or ".", name))
            for title in titles
        }
    grid = grids[_main_sheet(grids, name)]
    grid.hides_percent = sheets_of is _xls_or_ods_sheets
    return grid


def _main_sheet(grids: dict[str, Grid], name: str) -> str:
    sizes = {title: len(grid.filled) for title, grid in grids.items() if len(grid.filled)}
    tables = [title for title in sizes if _holds_table(grids[title])]
    long = [title for title in tables if sizes[title] > _NOTE_ROWS]
    if len(tables) > len(long) == 1 and sizes[long[0]] > 5 * _NOTE_ROWS:
        others = [title for title in tables if title not in long]
        warn_of_data(
            f"{name}: read the sheet {long[0]!r}, and not the short {others}. "
            "Choose a sheet with --sheet (sheet=)."
        )
        return long[0]
    return choose_part(tables or list(sizes), None, name)


def _holds_table(grid: Grid) -> bool:
    rows = grid.filled
    sample = (grid.row(row) for row in rows[spread(len(rows), 20)])
    return sum(any(classify(cell).is_value for cell in row) for row in sample) > 1


def _lines(rows: _Rows, decimal: str, name: str) -> Iterator[str]:
    cells = size = 0
    for row in rows:
        texts = [_cell_text(value, number_format, decimal) for value, number_format in row]
        cells, size = cells + len(texts) + 1, size + sum(map(len, texts))
        check_cells(cells, name)
        check_bytes(size, name)
        yield join_cells(texts)


def _cell_text(value: Any, number_format: str, decimal: str) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).removesuffix(" 00:00:00")
    text = repr(value).removesuffix(".0")  # Codes and dates such as 20240131 are stored as floats.
    if re.search("%|^Percent$", re.sub(r'"[^"]*"|\\.', "", number_format)):
        text = f"{Decimal(text).scaleb(2):f}%"
    return re.sub(THREE_DECIMALS, r"\g<1>0\2", text).replace(".", decimal)


def _xlsx_sheets(content: bytes, name: str) -> _Sheets:
    from openpyxl import load_workbook

    def rows(sheet: Any) -> _Rows:
        sheet.reset_dimensions()  # Writers often declare a wrong size, which would cut rows off.
        for row in sheet.iter_rows():
            yield [(cell.value, cell.number_format or "") for cell in row]

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return {sheet.title: (sheet.sheet_state == "visible", rows(sheet)) for sheet in book.worksheets}


def _xls_or_ods_sheets(content: bytes, name: str) -> _Sheets:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def rows(title: str) -> _Rows:
        sheet = book.get_sheet_by_name(title)
        check_cells(sheet.total_height * sheet.total_width, name)
        for row in sheet.to_python(skip_empty_area=False):
            yield [(value, "") for value in row]

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {
        sheet.name: (sheet.visible == SheetVisibleEnum.Visible, rows(sheet.name))
        for sheet in book.sheets_metadata
    }


def _xml_sheets(content: bytes, name: str) -> _Sheets:
    if re.search(rb"<!(DOCTYPE|ENTITY)", content):
        raise ValueError(f"{name} defines XML entities, which no workbook does.")
    # Fund providers write "S&P" without escaping it.
    text = re.sub(r"&(?!(amp|lt|gt|quot|apos|#\w+);)", "&amp;", content.decode())
    book = ElementTree.fromstring(text[text.index("<") :])
    formats = {
        style.get(f"{_SS}ID"): number.get(f"{_SS}Format", "")
        for style in book.iter(f"{_SS}Style")
        for number in style.iter(f"{_SS}NumberFormat")
    }

    def rows(sheet: ElementTree.Element) -> _Rows:
        for row in sheet.iter(f"{_SS}Row"):
            cells: list[tuple[Any, str]] = []
            for cell in row.iter(f"{_SS}Cell"):
                start = int(cell.get(f"{_SS}Index", len(cells) + 1))
                merged = int(cell.get(f"{_SS}MergeAcross", 0))
                check_cells(0, name, start + merged)
                cells += [(None, "")] * (start - 1 - len(cells))
                cells.append((_xml_value(cell), formats.get(cell.get(f"{_SS}StyleID"), "")))
                cells += [(None, "")] * merged
            yield cells

    return {s.get(f"{_SS}Name", ""): (True, rows(s)) for s in book.iter(f"{_SS}Worksheet")}


def _xml_value(cell: ElementTree.Element) -> str | float | None:
    if (data := cell.find(f"{_SS}Data")) is None:
        return None
    text = "".join(data.itertext())
    # Some writers declare "--" or "1,234" to be a number.
    is_number = data.get(f"{_SS}Type") == "Number" and re.fullmatch(_STORED_NUMBER, text)
    return float(text) if is_number else text.removesuffix("T00:00:00.000")
