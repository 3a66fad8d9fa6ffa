"""Unpack skvar from the archive beside this file, and stand aside for it.

A registered version holds this file as `code/skvar.py`, so that its code is two files and not
hundreds. The archive goes to a temporary folder, since the store may be read-only.
"""

import atexit
import importlib
import os
import shutil
import sys
import tempfile
from pathlib import Path


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker must leave it to the others
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "skvar":
    _folder = tempfile.mkdtemp(prefix="skvar-")
    atexit.register(_remove, _folder, os.getpid())
    shutil.unpack_archive(Path(__file__).with_suffix(".zip"), _folder)
    sys.path.insert(0, _folder)
    del sys.modules["skvar"]
    importlib.import_module("skvar")
