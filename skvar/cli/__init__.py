"""The `skvar` command: parses arguments, calls the library, prints."""

from skvar.cli._main import main

__all__ = ["main"]
