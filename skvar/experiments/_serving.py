from skvar.serving import _load_pyfunc  # noqa: F401  # SHIM
from skvar.serving._forecaster import RECENT_ROWS, WARM_UP, Forecaster  # noqa: F401  # SHIM
from skvar.serving._model_file import FORECASTER as KIND  # noqa: F401  # SHIM
