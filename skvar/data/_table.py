# ruff: noqa: F401  # SHIM
from skvar.data._headings import read_financial_table as read_table
from skvar.data.table._options import ReadOptions
from skvar.data.table._source import Source
from skvar.data.table._table import Table
