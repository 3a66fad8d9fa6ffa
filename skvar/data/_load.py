# ruff: noqa: F401  # SHIM
from skvar.data._read import LoadedReturns, load_each, load_returns
