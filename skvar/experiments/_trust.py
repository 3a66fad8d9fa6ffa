"""Fitted models as bytes: skops, a format version, and a fixed rule for what may be loaded."""

import os
import zipfile
from importlib import import_module
from typing import Any

import skops.io
from skops.io.exceptions import UnsupportedTypeException

FORMAT = 1
# Beyond these, skops itself trusts plain types, NumPy arrays and scikit-learn's estimators.
_OWN_PACKAGES = ("skvar.models.", "skvar.derivatives.", "skvar.data._features.")
_FOREIGN_TYPES = ("numpy.dtype",)


def is_trusted(name: str) -> bool:
    """Whether a type is listed here, listed by the user, or a class of skvar's models."""
    allowed = os.environ.get("SKVAR_TRUSTED_TYPES", "").replace(",", " ").split()
    if name in _FOREIGN_TYPES or name in allowed:
        return True
    if not name.startswith(_OWN_PACKAGES):
        return False
    module, _, attribute = name.rpartition(".")
    try:
        found = getattr(import_module(module), attribute)
    except (ImportError, AttributeError):
        return False
    # What a module merely imports is not skvar's own.
    return isinstance(found, type) and found.__module__ == module


def _trusted_types(content: bytes) -> list[str]:
    names = skops.io.get_untrusted_types(data=content)
    if refused := [name for name in names if not is_trusted(name)]:
        raise ValueError(
            f"The model holds types that skvar does not trust: {', '.join(refused)}. If they are "
            "your own, list them in the environment variable SKVAR_TRUSTED_TYPES wherever the "
            "model is saved or loaded."
        )
    return names


def dumps(kind: str, state: dict[str, Any]) -> bytes:
    """Serialise a model's state. Whatever `loads` would refuse is refused now."""
    try:
        content = skops.io.dumps(
            {"format": FORMAT, "kind": kind, "state": state}, compression=zipfile.ZIP_DEFLATED
        )
    except (TypeError, UnsupportedTypeException) as error:
        raise ValueError(f"The model cannot be saved: {error}") from error
    _trusted_types(content)
    return content


def loads(kind: str, content: bytes) -> dict[str, Any]:
    """The state that `dumps` was given."""
    try:
        saved = skops.io.loads(content, trusted=_trusted_types(content))
        check_format(saved["format"])
        found, state = saved["kind"], saved["state"]
    except (zipfile.BadZipFile, KeyError, TypeError) as error:
        raise ValueError(f"The model's file is damaged or not skvar's: {error}") from error
    if found != kind:
        raise ValueError(f"The model is a {found}, not a {kind}.")
    return state


def check_format(number: int | str) -> None:
    """Refuse a model that a later release wrote."""
    if int(number) > FORMAT:
        raise ValueError(
            f"The model has format {number}, and this skvar reads up to {FORMAT}. Upgrade skvar."
        )
