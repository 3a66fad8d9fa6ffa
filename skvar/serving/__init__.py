"""Fitted models in use: stored as files, loaded again, and asked for forecasts.

Registered models name this package as their MLflow loader, so it may not move.
"""

from skvar.serving._pyfunc import _load_pyfunc as _load_pyfunc

LOADER = __name__
