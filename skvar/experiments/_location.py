"""Where a store is, and making a local one fit to open."""

import os
import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit
from urllib.request import url2pathname

from filelock import FileLock

_SQLITE = "sqlite:///"
_HOME_TAG = "skvar.artifacts"
# MLflow stores artifact addresses absolute, in these columns.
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


def without_password(text: str) -> str:
    """Text in which no address shows its credentials."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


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


def _sqlite_uri(database: Path) -> str:
    return _SQLITE + re.sub(r"[%?]", lambda found: quote(found[0]), database.as_posix())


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
    """Build the tables aside, since a kill amid MLflow's migrations leaves a broken file."""
    from skvar.experiments._mlflow import mlflow  # noqa: F401, I001
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
    from sqlalchemy import Connection, Engine, event

    for leftover in database.parent.glob("unfinished-*.sqlite*"):
        leftover.unlink()
    draft = database.with_name(f"unfinished-{os.urandom(4).hex()}.sqlite")

    def without_syncing(connection: Connection) -> None:
        """Most of the time would go on waiting for the disk, for a file that nobody reads yet."""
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
            "SELECT value FROM experiment_tags WHERE experiment_id = 0 AND key = ?", [_HOME_TAG]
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
            [_HOME_TAG, artifacts],
        )
