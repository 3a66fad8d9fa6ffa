"""Promotion: whether a new version becomes the champion, or waits as the challenger."""

import os

from skvar.data._suspect_rows import too_old
from skvar.experiments._tasks import Task
from skvar.experiments.tracking._registry import ALIAS, find_version, set_alias
from skvar.experiments.tracking._store import open_store
from skvar.serving._forecast import suspect_data
from skvar.serving._forecaster import Forecaster, iso_dates


def data_faults(
    task: Task, incumbent: Forecaster | None, version: int, max_age: float | None
) -> list[str]:
    """What is wrong with a task's data, compared with those of the champion."""
    rows = task.rows()
    new = None if incumbent is None else incumbent.unseen(rows)
    faults = suspect_data(task.data, new)
    if incumbent is not None and incumbent.is_ahead_of(rows):
        end = iso_dates(rows.index)[-1]
        faults.append(f"These data stop on {end}, so they end before those of version {version}.")
    return faults + too_old(rows.index, max_age)


def held_because(
    faults: list[str], *, coverage_passes: bool, has_champion: bool, promote: bool | None
) -> list[str]:
    """Why a new version is only the challenger. With no reason, it becomes the champion."""
    if promote is not None:
        return [] if promote else ["Promotion was turned off for this run."]
    if not has_champion:
        return []
    return faults + ["Every model fails coverage."] * (not coverage_passes)


def promote(model: str, *, store: str | os.PathLike[str] | None = None) -> int:
    """Make a registered version the champion of its name, as `skvar promote` does.

    The rows that it was fitted on are no longer new, so later runs do not question them.

    Parameters
    ----------
    model : str
        "models:/NAME@challenger", or "models:/NAME/3". An older version rolls the name back.
    store : path or str, optional
        Where the model is registered. Default: `MLFLOW_TRACKING_URI`, else `./mlruns`.

    Returns
    -------
    int
        The version that is now the champion.
    """
    with open_store(store, create=False) as opened:
        version = find_version(opened, model)
        if "skvar.format" not in version.tags:
            raise ValueError(f"The model {version.name!r} was not registered by skvar.")
        set_alias(opened, version.name, ALIAS, int(version.version))
        return int(version.version)
