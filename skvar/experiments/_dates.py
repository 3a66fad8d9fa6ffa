from skvar.core._rows import with_dates  # noqa: F401  # SHIM
from skvar.serving._forecaster import iso_dates  # noqa: F401  # SHIM
