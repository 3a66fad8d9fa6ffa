"""Walk-forward forecasts, backtests and model comparison."""

import lazy_loader

# `skvar forecast` passes through here and needs none of the tests. `__init__.pyi` lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
