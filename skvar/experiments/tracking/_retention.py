"""Deleting the old versions of a registered name, with their runs."""

from functools import partial

from skvar.experiments.tracking._published_forecasts import published_versions
from skvar.experiments.tracking._store import Store, paged


def delete_old_versions(store: Store, name: str, keep: int) -> None:
    """Keep the latest `keep` versions, and any that an alias, a copy or a forecast names."""
    client = store.client
    versions = paged(partial(client.search_model_versions, f"name = '{name}'"))
    old = sorted(versions, key=lambda version: int(version.version))[:-keep]
    named = {int(number) for number in client.get_registered_model(name).aliases.values()}
    named |= published_versions(store, name) if old else set()
    for version in old:
        if int(version.version) in named or "skvar.format" not in version.tags:
            continue
        if len(client.search_model_versions(f"run_id = '{version.run_id}'")) > 1:
            continue  # A copy shares the files of its original's run.
        # The version goes last, so that a kill leaves nothing that the next call cannot find.
        run = client.get_run(version.run_id).info
        for child in store.runs(run.experiment_id, f"tags.`mlflow.parentRunId` = '{run.run_id}'"):
            client.delete_run(child.info.run_id)
        if run.lifecycle_stage == "active":
            client.delete_run(run.run_id)
        client.delete_model_version(name, str(version.version))
