"""Reusing the finished work in a checkpoint of format 1.

That format does not say which estimator or code gave a result. So a result is reused only if the
data and settings are the same, and today's model repeats a part of it: a trial's last fold, or a
backtest's first and last fits. Anything else is computed again.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skvar.experiments._checkpoint import digest
from skvar.experiments._search_space import full_repr
from skvar.experiments._tasks import Split


def find_trial(old: Mapping[str, Any], name: str, params: dict[str, Any]) -> Any:
    """The result saved under "trial NAME NUMBER DIGEST", or None."""
    wanted = [f"trial {name}", digest(full_repr(params))]
    return next((old[key] for key in old if key.rsplit(" ", 2)[::2] == wanted), None)


def find_backtest(old: Mapping[str, Any], name: str) -> Any:
    """The result saved under "backtest NAME DIGEST", or None."""
    return next((old[key] for key in old if key.rpartition(" ")[0] == f"backtest {name}"), None)


def check_trial(
    saved: dict[str, Any], split: Split, model: Any, thresholds: list[float]
) -> dict[str, Any]:
    """Whether a trial would stop at the same fold today, with the same loss in that fold."""
    running = saved["losses"]
    behind = [loss > threshold for loss, threshold in zip(running, thresholds, strict=False)]
    if len(running) != (behind.index(True) + 1 if any(behind) else split.folds):
        return {"repeats": False}
    last = len(running) - 1
    sizes = np.diff(split.fold_edges)[: last + 1]
    sums = np.diff(np.multiply(running, sizes.cumsum()), prepend=0)
    return {"repeats": _close(split.fold_losses(model, last).sum(), sums[last])}


def check_backtest(saved: dict[str, Any], split: Split, model: Any) -> dict[str, Any]:
    """Whether the forecasts up to the first refit, and the next forecast, are the same today."""
    stop = split.tuning_rows + split.refit_every + split.horizon - 1
    first = split.walk(model, split.tuning_rows, stop, split.refit_every)
    pairs = [(first[key], saved["forecasts"][key][: len(first)]) for key in first]
    pairs += [(value, saved["forecast"][key]) for key, value in split.next_forecast(model).items()]
    return {"repeats": all(_close(*pair) for pair in pairs)}


def _close(today: Any, saved: Any) -> bool:
    return bool(np.allclose(today, saved, rtol=1e-12, atol=0, equal_nan=True))
