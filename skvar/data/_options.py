# ruff: noqa: F401  # SHIM
from skvar.data.table._options import ReadOptions
