from ._forecast_file import ForecastFile as ForecastFile
from ._forecast_file import read_forecasts as read_forecasts
from ._read import read_bars as read_bars
from ._read import read_prices as read_prices
from ._read import read_returns as read_returns
from ._sample import load_sp500 as load_sp500
from ._write import write_csv as write_csv
from .table._options import ReadOptions as ReadOptions
