from skvar.serving import _load_pyfunc  # noqa: F401  # SHIM
from skvar.serving._model_file import PRICER as KIND  # noqa: F401  # SHIM
from skvar.serving._pyfunc import ServedPricer  # noqa: F401  # SHIM
