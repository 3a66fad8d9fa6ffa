import os
import sys

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.pop("MLFLOW_TRACKING_URI", None)
# MLflow would otherwise wait four minutes for a server that is gone.
os.environ["MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR"] = "0"
os.environ["MLFLOW_HTTP_REQUEST_BACKOFF_JITTER"] = "0"

import pytest
from hypothesis import HealthCheck, settings

from tests.support import DATA, garch_returns

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _forget_the_tracking_address():
    """mlflow.set_tracking_uri also sets the environment, which later tests would inherit."""
    yield
    if "mlflow" in sys.modules:
        sys.modules["mlflow"].set_tracking_uri(None)
    os.environ.pop("MLFLOW_TRACKING_URI", None)


@pytest.fixture(scope="session")
def data_dir():
    if not DATA.is_dir():
        pytest.skip("third-party reference data not found: set SKVAR_DATA")
    return DATA


@pytest.fixture
def returns():
    return garch_returns(1500)
