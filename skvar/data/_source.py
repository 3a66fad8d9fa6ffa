"""From a path or stream to bytes: unpacked, and within the size limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

MAX_BYTES = 512 * 2**20
MAX_CELLS = 50_000_000
MAX_COLUMNS = 20_000
_MAX_NESTING = 3

_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def is_path(source: Source) -> bool:
    """Whether a source is a file's name, rather than standard input or an open file."""
    return isinstance(source, str | os.PathLike) and os.fspath(source) != "-"


def source_name(source: Source) -> str:
    """What to call a source in a message."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source) if is_path(source) else "standard input"
    return str(getattr(source, "name", "the input"))


def check_bytes(size: int, name: str) -> None:
    """Refuse a file past the size limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"{name} is past the size limit of {MAX_BYTES // 2**20} MiB, counted after "
            "decompression. Save only the columns and dates that you need."
        )


def check_cells(cells: int, name: str, columns: int = 1) -> None:
    """Refuse a table past the limit on cells or on columns."""
    if cells > MAX_CELLS or columns > MAX_COLUMNS:
        raise ValueError(
            f"{name} is past the size limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns. "
            "Save only the columns and dates that you need."
        )


def check_lines(content: bytes, name: str) -> None:
    """Refuse text with too many lines, before memory is spent on each."""
    if len(content) > MAX_CELLS:
        check_cells(content.count(b"\n"), name)


@contextmanager
def damage_reported(name: str, form: str) -> Iterator[None]:
    """Give one clear error for the many kinds that libraries raise on a broken file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            yield
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(f"{name} "):
            raise
        raise ValueError(f"{name} is a damaged or cut-off {form}: {error}") from None


def choose_part(parts: Sequence[str], wanted: str | None, name: str) -> str:
    """The wanted sheet or archive member, or the only one."""
    if not parts:
        raise ValueError(f"{name} is empty.")
    if wanted is None and len(parts) == 1:
        return parts[0]
    for part in parts:
        if wanted and wanted.strip().casefold() in (
            part.strip().casefold(),
            PurePosixPath(part).name.casefold(),
        ):
            return part
    problem = "holds several tables" if wanted is None else f"has no {wanted!r}"
    raise ValueError(f"{name} {problem}. Choose one of {list(parts[:20])} with --sheet (sheet=).")


def read_bytes(source: Source, member: str | None) -> bytes:
    """The content of a source. A stream opened as text gives UTF-8, marked as such."""
    name = source_name(source)
    content = _content(source, name)
    if isinstance(content, str):
        return content.removeprefix("\ufeff").encode("utf-8-sig", "replace")
    for _ in range(_MAX_NESTING):
        with damage_reported(name, "archive"):
            unpacked = _unpack(content, member, name)
        if unpacked is None:
            return content
        content = unpacked
    raise ValueError(f"{name} is an archive within archives. Unpack it first.")


def _content(source: Source, name: str) -> bytes | str:
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise ValueError(f"Expected a path or an open file; got {type(source).__name__}.")
        return _drain(source, name)
    if not is_path(source):
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("Nothing is piped to standard input.")
        return _drain(getattr(sys.stdin, "buffer", sys.stdin), name)
    if re.match(r"\w\w+://", name):
        raise ValueError(f"{name} is an address. Download the file, and give its path.")
    path = Path(os.path.expanduser(source))
    if not path.exists():
        raise FileNotFoundError(f"There is no file {name}.")
    if path.is_dir():
        raise IsADirectoryError(f"{name} is a folder. Name the files in it.")
    check_bytes(path.stat().st_size, name)
    with path.open("rb") as stream:
        return _drain(stream, name)


def _drain(stream: IO[Any], name: str) -> Any:
    chunks, size = [], 0
    while chunk := stream.read(2**26):
        size += len(chunk)
        check_bytes(size, name)
        chunks.append(chunk)
    return chunks[0][:0].join(chunks) if chunks else b""


def _unpack(content: bytes, member: str | None, name: str) -> bytes | None:
    """What an archive holds; None for a workbook, and for anything that is no archive."""
    for magic, opener in _PACKED.items():
        if content.startswith(magic):
            with opener(io.BytesIO(content)) as stream:
                return _drain(stream, name)
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names:
            # zipfile never yields more than a member declares, so the declared sizes are a bound.
            check_bytes(sum(entry.file_size for entry in archive.infolist()), name)
            return None
        if "mimetype" in names:
            raise ValueError(f"{name} is an OpenDocument file. Save it as xlsx or CSV.")
        files = [n for n in names if not re.search(r"/$|(^|/)(\.|__MACOSX|readme|licen)", n, re.I)]
        chosen = choose_part(files, member if len(files) > 1 else None, name)
        check_bytes(archive.getinfo(chosen).file_size, name)
        with archive.open(chosen) as stream:
            return _drain(stream, name)
