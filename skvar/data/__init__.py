"""Read prices, returns and forecasts from files."""

import lazy_loader

# Reading prices should not wait for SciPy, which `read_forecasts` needs. See `__init__.pyi`.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
