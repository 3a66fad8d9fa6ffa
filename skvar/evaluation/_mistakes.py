from skvar.data._forecast_checks import backtest_warnings as doubts  # noqa: F401  # SHIM
