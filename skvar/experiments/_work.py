"""The jobs of a study: data in, plain results out, the same numbers wherever they run."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from itertools import pairwise
from typing import Any, ParamSpec

import numpy as np
import pandas as pd

from skvar.core._exceptions import is_interrupt
from skvar.core._typing import Floats
from skvar.evaluation import backtest
from skvar.evaluation._walk_forward import forecast, walk_forward
from skvar.metrics._losses import fz0_losses, pinball_losses

P = ParamSpec("P")
# Warning filters and matplotlib's settings belong to the process, and Dask workers have threads.
ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Problem:
    """Rows known at each close, the first `split` of which are for tuning, and how to score."""

    rows: pd.DataFrame
    split: int
    quantile: float
    horizon: int
    objective: str
    folds: int
    refit_every: int
    window: int | None

    def walk(self, model: Any, start: int, stop: int | None, refit_every: int) -> pd.DataFrame:
        """Forecasts made after the first `start` rows, of outcomes within the first `stop`."""
        return walk_forward(
            model,
            **self._inputs(self.rows.iloc[:stop]),
            min_train=start,
            window=self.window,
            refit_every=refit_every,
        )

    def next_forecast(self, model: Any) -> pd.Series:
        """The forecast after the last row."""
        return forecast(model, **self._inputs(self.latest))

    @property
    def latest(self) -> pd.DataFrame:
        """The rows that a final model is fitted on."""
        return self.rows if self.window is None else self.rows.iloc[-self.window :]

    def losses(self, forecasts: pd.DataFrame) -> Floats:
        """The loss of each forecast."""
        realized, var, es = (forecasts[column] for column in ("realized", "VaR", "ES"))
        if self.objective == "fz0":
            return fz0_losses(realized, var, es, quantile=self.quantile)
        return pinball_losses(realized, var, quantile=self.quantile)

    def _inputs(self, rows: pd.DataFrame) -> dict[str, Any]:
        exog = rows.iloc[:, 1:] if rows.shape[1] > 1 else None
        return {"returns": rows.iloc[:, :1], "exog": exog, "horizon": self.horizon}


def reported(job: Callable[P, dict[str, Any]]) -> Callable[P, dict[str, Any]]:
    """Make a job return its warnings and its error: one model's fault must not stop the rest."""

    @wraps(job)
    def run(*args: P.args, **kwargs: P.kwargs) -> dict[str, Any]:
        with ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                result = job(*args, **kwargs)
            except Exception as error:
                if is_interrupt(error):
                    raise KeyboardInterrupt from None
                kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
                result = {"error": f"{kind}{error}"}
        return result | {"warnings": list(dict.fromkeys(str(each.message) for each in caught))}

    return run


@reported
def score_trial(problem: Problem, model: Any, bars: list[float]) -> dict[str, Any]:
    """The running mean loss after each fold, up to the first that is above its bar.

    The folds divide the second half of the tuning days. Each is forecast by a model fitted on
    the outcomes known before it.
    """
    last = problem.split - problem.horizon + 1
    edges = np.linspace(problem.split // 2, last, problem.folds + 1).astype(int).tolist()
    losses, running = [], []
    for fold, (start, stop) in enumerate(pairwise(edges)):
        forecasts = problem.walk(model, start, stop + problem.horizon - 1, refit_every=stop)
        losses.append(problem.losses(forecasts))
        running.append(float(np.concatenate(losses).mean()))
        if fold < len(bars) and running[-1] > bars[fold]:
            break
    return {"losses": running}


@reported
def backtest_model(problem: Problem, model: Any) -> dict[str, Any]:
    """A model's forecasts over the backtest days, their tests, and its next forecast."""
    forecasts = problem.walk(model, problem.split, None, problem.refit_every)
    problem.losses(forecasts)  # a model that the objective cannot score has failed
    result = backtest(
        forecasts.realized,
        forecasts.VaR,
        forecasts.ES,
        quantile=problem.quantile,
        horizon=problem.horizon,
    )
    return {
        "forecasts": forecasts.to_dict("list"),
        "attrs": forecasts.attrs,
        "backtest": vars(result) | {"tests": result.tests.to_dict()},
        "forecast": problem.next_forecast(model).to_dict(),
    }
