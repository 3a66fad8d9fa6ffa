"""Opening an MLflow store safely, and writing runs to it. MLflow's global state is left alone."""

import io
import math
import os
import re
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any
from urllib.parse import urlsplit

import pandas as pd

from skvar import __version__
from skvar.data._write import write_csv
from skvar.experiments._location import Location, locate, prepare, without_password
from skvar.experiments._mlflow import MlflowException, mlflow

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "lightgbm", "optuna", "mlflow")
_PROBE_SECONDS = 5


@cache
def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    own = {"skvar": __version__, "python": python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def version_tags() -> dict[str, str]:
    """Those versions, as the tags of a run."""
    return {f"version.{library}": number for library, number in versions().items()}


def safe_key(name: object) -> str:
    """A name that MLflow takes for a metric, parameter or file."""
    return re.sub(r"[^\w\-. ]|^\.", "_", str(name).replace("%", "pct"))[:200] or "_"


def csv_bytes(table: pd.DataFrame | pd.Series) -> bytes:
    """A table as CSV, with its index unless that only counts the rows."""
    text = io.StringIO()
    counts = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    write_csv(table, text, index=not counts)
    return text.getvalue().encode()


class Store:
    """An open store. Get one from `open_store`."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.client = mlflow.MlflowClient(location.uri, registry_uri=location.uri)

    def experiment(self, name: str) -> str:
        """The id of an experiment, created or taken out of the bin as needed."""
        found = self.client.get_experiment_by_name(name)
        if found is None:
            root = self.location.artifacts
            try:
                return self.client.create_experiment(
                    name,
                    artifact_location=root and f"{root}/{os.urandom(6).hex()}",
                    tags={"mlflow.experimentKind": "custom_model_development"},
                )
            except MlflowException:  # another process may have come first
                if (found := self.client.get_experiment_by_name(name)) is None:
                    raise
        if found.lifecycle_stage != "active":
            self.client.restore_experiment(found.experiment_id)
        return found.experiment_id

    @contextmanager
    def run(
        self, experiment: str, name: str | None = None, tags: Mapping[str, str] | None = None
    ) -> Iterator[str]:
        """Start a run, give its id, and end it as FINISHED, FAILED or KILLED."""
        tags = {**version_tags(), **(tags or {})}
        run = self.client.create_run(self.experiment(experiment), run_name=name, tags=tags)
        try:
            yield run.info.run_id
        except BaseException as error:
            with suppress(Exception):  # the store itself may be what failed
                self.client.set_terminated(run.info.run_id, status_after(error))
            raise
        self.client.set_terminated(run.info.run_id)

    def log(
        self,
        run_id: str,
        *,
        params: Mapping[str, Any] | None = None,
        metrics: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
        timestamp: int | None = None,
    ) -> None:
        """Log in one batch. A list is a metric's steps; a number that is not finite is left out.

        With the same `timestamp`, logging the same values again adds nothing.
        """
        entities, now = mlflow.entities, timestamp or int(1000 * time.time())
        self.client.log_batch(
            run_id,
            metrics=[
                entities.Metric(safe_key(key), float(value), now, step)
                for key, values in (metrics or {}).items()
                for step, value in enumerate(values if isinstance(values, list) else [values])
                if value is not None and math.isfinite(value)
            ],
            params=[entities.Param(safe_key(k), str(v)[:6000]) for k, v in (params or {}).items()],
            tags=[entities.RunTag(key, str(value)[:5000]) for key, value in (tags or {}).items()],
            synchronous=True,
        )

    def log_files(self, run_id: str, files: Mapping[str, bytes]) -> None:
        """Log files, given by name and content, as artifacts."""
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                (Path(folder) / safe_key(name)).write_bytes(content)
            self.client.log_artifacts(run_id, folder)

    def read_file(self, artifact_uri: str) -> bytes:
        """The content of one artifact."""
        with tempfile.TemporaryDirectory() as folder:
            path = mlflow.artifacts.download_artifacts(
                artifact_uri,
                dst_path=folder,
                tracking_uri=self.location.uri,
                registry_uri=self.location.uri,
            )
            return Path(path).read_bytes()


def status_after(error: BaseException) -> str:
    """The status of a run that an error cut short."""
    return "FAILED" if isinstance(error, Exception) else "KILLED"


@contextmanager
def open_store(
    store: str | os.PathLike[str] | None = None, *, create: bool = True
) -> Iterator[Store]:
    """Open a folder or tracking address. Within the block, a failing store raises OSError."""
    from requests import RequestException
    from sqlalchemy.exc import SQLAlchemyError

    location = locate(store)
    try:
        prepare(location, create=create)
        if urlsplit(location.uri).scheme in ("http", "https"):
            _probe(location)
        yield Store(location)
    except (MlflowException, RequestException, SQLAlchemyError) as error:
        reason = without_password(str(error)).strip().partition("\n")[0]
        if "Max retries exceeded" in reason:
            reason = "it stopped answering."
        raise OSError(f"The store at {location} failed: {reason}") from error


def _probe(location: Location) -> None:
    """Fail within seconds if no tracking server answers."""
    from mlflow.utils.credentials import get_default_host_creds
    from mlflow.utils.rest_utils import http_request

    try:
        answer = http_request(
            get_default_host_creds(location.uri),
            "/api/2.0/mlflow/experiments/search",
            "GET",
            params={"max_results": 1},
            max_retries=0,
            timeout=_PROBE_SECONDS,
        )
    except MlflowException as error:
        raise ConnectionError(
            f"Cannot reach the tracking server at {location}. Check that it is running, "
            "or name another store with --store."
        ) from error
    if not answer.ok or "json" not in answer.headers.get("Content-Type", ""):
        raise ConnectionError(
            f"{location} does not answer as an MLflow tracking server (HTTP {answer.status_code}). "
            "Check the address and the credentials."
        )
