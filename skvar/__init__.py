"""Value-at-Risk and Expected Shortfall forecasts as scikit-learn estimators."""

import lazy_loader

from skvar.core import _stored

__version__ = "0.2.0"

# Names load on first use, so the command line starts at once. `__init__.pyi` lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_stored.keep_former_modules()
