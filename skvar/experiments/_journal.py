"""The record of finished work that lets an interrupted study go on.

A study is deterministic, so resuming is running it again with each finished job answered from
the journal. The journal is a local file, whatever the store, and goes when the study ends.
"""

import hashlib
import json
import os
import platform
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from skvar.experiments._pool import Call, Flow
from skvar.experiments.tracking._store import Location

_FORMAT = 1


def digest(*parts: object) -> str:
    """A short fingerprint of values whose text says all about them."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class Journal:
    """JSON values by key, one line each. One written for other `inputs` is started afresh."""

    def __init__(self, path: Path, inputs: str) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._entries = _read(path)
        self.resumed = self._entries.get("inputs") == [_FORMAT, inputs]
        if not self.resumed:
            self._entries = {}
            path.write_bytes(b"")
            self.put("attempt", os.urandom(8).hex())
            self.put("inputs", [_FORMAT, inputs])

    @property
    def attempt(self) -> str:
        """Names this study's runs in the store, across interruptions."""
        return self._entries["attempt"]

    def get(self, key: str) -> Any:
        """The value last put, or None."""
        return self._entries.get(key)

    def put(self, key: str, value: Any) -> None:
        """Append a value. The leading newline cuts off a line that a kill left half written."""
        with self._lock, self._path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps([key, value]))
            self._entries[key] = value

    def once(self, key: str, job: Callable[[], Any]) -> Flow[Any]:
        """The result of a job, which runs only if it has not finished before."""
        if key not in self._entries:
            yield Call(job, keep=partial(self.put, key))
        return self._entries[key]


def _read(path: Path) -> dict[str, Any]:
    entries = {}
    for line in path.read_bytes().splitlines() if path.exists() else ():
        with suppress(ValueError, TypeError):
            key, value = json.loads(line)
            entries[key] = value
    return entries


class Workspace:
    """The folder that holds the journals of one study name in one store."""

    def __init__(self, location: Location, study: str) -> None:
        if location.database is not None:
            root = location.database.parent / "journals"
            self.owner = "local"
        else:
            cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
            root = cache / "skvar" / "journals" / digest(location.uri)
            self.owner = digest(platform.node(), str(root))
        self._folder = root / digest(study)

    @contextmanager
    def held(self, on_wait: Callable[[], None]) -> Iterator[None]:
        """Keep other runs of this name out. The system frees the lock if this process dies."""
        self._folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self._folder / "lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            on_wait()
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def journal(self, name: str, inputs: str) -> Journal:
        """The journal of one registered name."""
        return Journal(self._path(name), inputs)

    def discard(self, name: str) -> None:
        """Delete a journal whose work is all in the store."""
        self._path(name).unlink(missing_ok=True)

    def _path(self, name: str) -> Path:
        return self._folder / f"{digest(name)}.jsonl"
