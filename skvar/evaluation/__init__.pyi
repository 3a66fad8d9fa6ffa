from ._attribution import AttributionResult as AttributionResult
from ._attribution import pnl_attribution as pnl_attribution
from ._backtest import backtest as backtest
from ._backtest import backtest_expectile as backtest_expectile
from ._compare import Comparison as Comparison
from ._compare import compare as compare
from ._result import BacktestResult as BacktestResult
