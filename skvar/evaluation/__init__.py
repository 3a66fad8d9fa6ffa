"""Walk-forward forecasts, backtests and model comparison."""
