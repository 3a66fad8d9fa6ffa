"""The MLflow store: finding, creating and opening it, and writing to it.

MLflow's global state, such as its tracking address and active run, is left alone.
"""

import io
import logging
import math
import os
import re
import sqlite3
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any
from urllib.parse import quote, unquote, urlsplit
from urllib.request import url2pathname

import mlflow
import pandas as pd
from filelock import FileLock
from mlflow.exceptions import MlflowException

from skvar import __version__
from skvar.data._write import write_csv

if "MLFLOW_LOGGING_LEVEL" not in os.environ:
    logging.getLogger("mlflow").setLevel(logging.WARNING)

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "lightgbm", "optuna", "mlflow")
_PROBE_SECONDS = 5
_SQLITE = "sqlite:///"
_ROOT_TAG = "skvar.artifacts"
# MLflow keeps the absolute addresses of artifacts in these columns.
_ADDRESS_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


@dataclass(frozen=True)
class Location:
    """A tracking address, with its SQLite file if the store is local."""

    uri: str
    database: Path | None = None

    @property
    def artifacts(self) -> str | None:
        """The root of a local store's artifacts. A server chooses its own."""
        return None if self.database is None else (self.database.parent / "artifacts").as_uri()

    def __str__(self) -> str:
        return without_password(self.uri)


def locate(store: str | os.PathLike[str] | None = None) -> Location:
    """Resolve a folder or tracking address: by default MLFLOW_TRACKING_URI, else ./mlruns."""
    address = os.fspath(store or os.environ.get("MLFLOW_TRACKING_URI") or "mlruns")
    if address.startswith(_SQLITE):
        database = Path(unquote(address.removeprefix(_SQLITE).partition("?")[0]))
    elif address.startswith("file:"):
        database = Path(url2pathname(urlsplit(address).path)) / "mlflow.db"
    elif "://" in address or address == "databricks":
        return Location(address.rstrip("/"))
    elif re.fullmatch(r"(localhost|[\d.]+):\d+", address):
        raise ValueError(f"The address of a tracking server needs its scheme: http://{address}")
    elif address.endswith(".db") and not Path(address).is_dir():
        database = Path(address)
    else:
        database = Path(address) / "mlflow.db"
    database = database.expanduser().resolve()
    return Location(_sqlite_uri(database), database)


class Store:
    """An open store. Get one from `open_store`."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.client = mlflow.MlflowClient(location.uri, registry_uri=location.uri)

    def experiment(self, name: str) -> str:
        """The id of an experiment, which is created, or restored if it was deleted."""
        found = self.client.get_experiment_by_name(name)
        if found is None:
            root = self.location.artifacts
            try:
                return self.client.create_experiment(
                    name,
                    artifact_location=root and f"{root}/{os.urandom(6).hex()}",
                    tags={"mlflow.experimentKind": "custom_model_development"},
                )
            except MlflowException:  # another process may have just created it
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
                entities.Metric(_safe_key(key), float(value), now, step)
                for key, values in (metrics or {}).items()
                for step, value in enumerate(values if isinstance(values, list) else [values])
                if value is not None and math.isfinite(value)
            ],
            params=[entities.Param(_safe_key(k), str(v)[:6000]) for k, v in (params or {}).items()],
            tags=[entities.RunTag(key, str(value)[:5000]) for key, value in (tags or {}).items()],
            synchronous=True,
        )

    def log_files(self, run_id: str, files: Mapping[str, bytes]) -> None:
        """Log files, given by name and content, as artifacts."""
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                (Path(folder) / _safe_key(name)).write_bytes(content)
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


def prepare(location: Location, *, create: bool) -> None:
    """Create a local store if it is new, and mend its addresses if it was moved."""
    database, artifacts = location.database, location.artifacts
    if database is None or artifacts is None:
        return
    if not database.exists():
        if not create:
            raise FileNotFoundError(
                f"There is no store in {database.parent}. `skvar run` makes one; "
                "--store names another."
            )
        if database.parent.is_file():
            raise NotADirectoryError(f"The store {database.parent} is a file, not a folder.")
        database.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{database}.lock"):
            if not database.exists():
                _create(database, artifacts)
    try:
        _follow_move(database, artifacts)
    except sqlite3.Error as error:
        raise OSError(f"Cannot use {database} as an MLflow store: {error}.") from None


def _create(database: Path, artifacts: str) -> None:
    """Build the tables in a draft file, since a kill during MLflow's migrations breaks the file."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
    from sqlalchemy import Connection, Engine, event

    for leftover in database.parent.glob("unfinished-*.sqlite*"):
        leftover.unlink()
    draft = database.with_name(f"unfinished-{os.urandom(4).hex()}.sqlite")

    def without_syncing(connection: Connection) -> None:
        """Do not wait for the disk after each statement: nobody reads the draft yet."""
        if str(connection.engine.url.database).endswith(draft.name):
            connection.connection.cursor().execute("PRAGMA synchronous = OFF")

    event.listen(Engine, "engine_connect", without_syncing)
    try:
        SqlAlchemyStore(_sqlite_uri(draft), artifacts).engine.dispose()
    finally:
        event.remove(Engine, "engine_connect", without_syncing)
    _follow_move(draft, artifacts)  # an ordinary commit, which syncs the whole file
    draft.replace(database)


def _follow_move(database: Path, artifacts: str) -> None:
    """Rewrite the artifact addresses, in one transaction, if their root has changed."""
    with closing(sqlite3.connect(database, timeout=30)) as connection, connection:
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        if "experiment_tags" not in tables:
            return
        found = connection.execute(
            "SELECT value FROM experiment_tags WHERE experiment_id = 0 AND key = ?",
            [_ROOT_TAG],
        ).fetchone()
        if found == (artifacts,):
            return
        for table, column in _ADDRESS_COLUMNS if found else ():
            connection.execute(
                f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                f"WHERE substr({column}, 1, length(:old)) = :old",
                {"old": f"{found[0]}/", "new": f"{artifacts}/"},
            )
        connection.execute(
            "INSERT OR REPLACE INTO experiment_tags (key, value, experiment_id) VALUES (?, ?, 0)",
            [_ROOT_TAG, artifacts],
        )


def _sqlite_uri(database: Path) -> str:
    return _SQLITE + re.sub(r"[%?]", lambda found: quote(found[0]), database.as_posix())


def without_password(text: str) -> str:
    """Text in which no address shows its credentials."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def status_after(error: BaseException) -> str:
    """The status of a run that an error cut short."""
    return "FAILED" if isinstance(error, Exception) else "KILLED"


@cache
def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    own = {"skvar": __version__, "python": python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def version_tags() -> dict[str, str]:
    """Those versions, as the tags of a run."""
    return {f"version.{library}": number for library, number in versions().items()}


def _safe_key(name: object) -> str:
    """A name that MLflow takes for a metric, parameter or file."""
    return re.sub(r"[^\w\-. ]|^\.", "_", str(name).replace("%", "pct"))[:200] or "_"


def csv_bytes(table: pd.DataFrame | pd.Series) -> bytes:
    """A table as CSV, with its index unless that is only the row number."""
    text = io.StringIO()
    counts = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    write_csv(table, text, index=not counts)
    return text.getvalue().encode()
