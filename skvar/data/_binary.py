"""From workbooks and Parquet files to cells."""

import io
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skvar.data._cells import classify
from skvar.data._grid import UNIT_SEPARATOR, Grid, join_cells, spread
from skvar.data._options import ReadOptions
from skvar.data._source import check_bytes, check_cells, choose_part, damage_reported

# A stored 1.234 is written 1.2340, which nobody can take for a thousand.
_THREE_DECIMALS = r"^(-?\d+\.\d\d\d)(%?)$"


def read_workbook(content: bytes, options: ReadOptions, name: str) -> Grid:
    """The chosen sheet of an xlsx file, or the only one that holds a table."""
    from openpyxl import load_workbook

    with damage_reported(name, "workbook"):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if options.sheet is not None:
            sheet = sheets[choose_part(list(sheets), options.sheet, name)]
            return Grid.from_lines(_sheet_rows(sheet, options, name))
        grids = {
            title: Grid.from_lines(_sheet_rows(sheet, options, name))
            for title, sheet in sheets.items()
            if sheet.sheet_state == "visible"
        }
    filled = [title for title, grid in grids.items() if grid.widths.any()]
    tables = [title for title in filled if _holds_table(grids[title])]
    return grids[choose_part(tables or filled, None, name)]


def _holds_table(grid: Grid) -> bool:
    rows = grid.filled
    sample = (grid.row(row) for row in rows[spread(len(rows), 20)])
    return sum(any(classify(cell).is_value for cell in row) for row in sample) > 1


def _sheet_rows(sheet: Any, options: ReadOptions, name: str) -> Iterator[str]:
    sheet.reset_dimensions()  # Writers often declare a wrong size, which would cut rows off.
    cells = size = 0
    for row in sheet.iter_rows():
        texts = [_cell_text(cell, options.decimal or ".") for cell in row]
        cells, size = cells + len(texts) + 1, size + sum(map(len, texts))
        check_cells(cells, name)
        check_bytes(size, name)
        yield join_cells(texts)


def _cell_text(cell: Any, decimal: str) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).removesuffix(" 00:00:00")
    text = repr(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        text = f"{Decimal(text).scaleb(2):f}%"
    return re.sub(_THREE_DECIMALS, r"\g<1>0\2", text).replace(".", decimal)


def read_parquet(content: bytes, options: ReadOptions, name: str) -> Grid:
    """A Parquet file, with a pandas index as its first columns."""
    from pyarrow.parquet import ParquetFile

    with damage_reported(name, "Parquet file"):
        file = ParquetFile(pa.BufferReader(content))
        about = file.metadata
        check_cells(about.num_rows * about.num_columns, name, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups), name)
        batches, size = [], 0
        for batch in file.iter_batches(batch_size=1024):
            batches.append(batch)
            size += batch.nbytes
            check_bytes(size, name)
        frame = pa.Table.from_batches(batches, file.schema_arrow).to_pandas()
        if frame.index.dtype.kind != "i" or frame.index.name is not None:
            frame = frame.reset_index(names=[level or "" for level in frame.index.names])
        return _frame_grid(frame, options.decimal or ".")


def _frame_grid(frame: pd.DataFrame, decimal: str) -> Grid:
    levels = map(frame.columns.get_level_values, range(frame.columns.nlevels))
    header = [join_cells(list(map(str, level))) for level in levels]
    columns = [_column_text(column, decimal) for _, column in frame.items()]
    rows = pc.binary_join_element_wise(*columns, UNIT_SEPARATOR)
    return Grid.from_lines(header + rows.to_pylist())


def _column_text(column: pd.Series, decimal: str) -> pa.Array:
    if column.dtype.kind in "iuf" or pd.api.types.infer_dtype(column) == "decimal":
        text = pa.array(column.astype(float) if column.dtype == object else column).cast("string")
        text = pc.replace_substring_regex(text, _THREE_DECIMALS, r"\10")
        return pc.replace_substring(text, ".", decimal).fill_null("")
    return pa.array([join_cells([cell]) for cell in column.astype(str).fillna("")], pa.string())
