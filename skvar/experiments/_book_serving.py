"""What MLflow loads for a registered pricer."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from skvar.derivatives import ExtrapolationWarning, GPRPortfolioPricer
from skvar.experiments._trust import loads

KIND = "pricer"


class ServedPricer:
    """Scenarios in; `value`, `std` and `outside` out, since a warning cannot cross HTTP."""

    def __init__(self, pricer: GPRPortfolioPricer) -> None:
        self.pricer = pricer

    def predict(self, frame: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """A scenario `outside` the training range is priced exactly, so its `std` is 0."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExtrapolationWarning)
            value, std = self.pricer.predict(frame, return_std=True)
        return pd.DataFrame({"value": value, "std": std, "outside": self.pricer.outside(frame)})


def _load_pyfunc(path: str) -> ServedPricer:
    return ServedPricer(loads(KIND, Path(path).read_bytes())["pricer"])
