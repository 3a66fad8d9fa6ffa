from skvar.evaluation._walk_forward import with_dates  # noqa: F401  # SHIM
from skvar.serving._forecaster import iso_dates  # noqa: F401  # SHIM
