"""Walk-forward forecasts, backtests and model comparison."""

import lazy_loader

# The names in `__init__.pyi` load on first use, so `skvar forecast` does not wait for the tests.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
