"""From files to prices, returns and features."""

from skvar.data._load import read_returns
from skvar.data._options import ReadOptions
from skvar.data._prices import read_prices
from skvar.data._sample import load_sp500
from skvar.data._write import write_csv

__all__ = ["ReadOptions", "load_sp500", "read_prices", "read_returns", "write_csv"]
