"""What `mlflow.pyfunc.load_model` gets for a registered VaR model or pricer."""

import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import skvar
from skvar.serving._forecaster import Forecaster
from skvar.serving._model_file import FORECASTER, PRICER, read


class ServedPricer:
    """Scenarios in; `value`, `std` and `outside` out, since a warning cannot cross HTTP."""

    def __init__(self, pricer: "skvar.GPRPortfolioPricer") -> None:
        self.pricer = pricer

    def predict(self, frame: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """A scenario `outside` the training range is priced exactly, so its `std` is 0."""
        ignored = skvar.derivatives.ExtrapolationWarning
        with warnings.catch_warnings(action="ignore", category=ignored):
            value, std = self.pricer.predict(frame, return_std=True)
        return pd.DataFrame({"value": value, "std": std, "outside": self.pricer.outside(frame)})


def _load_pyfunc(path: str) -> Forecaster | ServedPricer:
    # MLflow has put the model's copy of skvar first on the path. If another is in use here,
    # worker processes started later must not pick up that copy instead.
    copy = Path(path).parents[1] / "code"
    if not Path(__file__).is_relative_to(copy):
        sys.path[:] = [folder for folder in sys.path if Path(folder) != copy]
    kind, state = read(Path(path).read_bytes())
    served: dict[str, Any] = {FORECASTER: Forecaster, PRICER: ServedPricer}
    return served[kind](**state)
