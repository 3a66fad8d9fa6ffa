"""CSV that is safe to open in a spreadsheet."""

import os
import re
from typing import IO, Any

import pandas as pd

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
# Where the list separator is not a comma, a spreadsheet starts a new cell at these.
_INNER_FORMULA = re.compile(r"([;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return ("'" if _FORMULA.match(cell) else "") + _INNER_FORMULA.sub(r"\1'", cell)


def _safe_labels(labels: pd.Index) -> pd.Index:
    if labels.dtype.kind == "O":
        labels = labels.map(
            lambda label: tuple(map(_as_text, label)) if type(label) is tuple else _as_text(label)
        )
    return labels.set_names([_as_text(name) for name in labels.names])


def write_csv(
    frame: pd.DataFrame | pd.Series, path: str | os.PathLike[str] | IO[str], *, index: bool = True
) -> None:
    """Write UTF-8 CSV in which no text can run as a spreadsheet formula.

    Text that starts with `=`, `+`, `-` or `@` gets a leading apostrophe, which skvar's readers
    take off again. Numbers are written in full.

    Parameters
    ----------
    frame : DataFrame or Series
        The table to write.
    path : path or open text file
        Where to write it.
    index : bool
        Write the index as the first column.

    Returns
    -------
    None
        The table is in `path`.

    Examples
    --------
    >>> import sys
    >>> write_csv(pd.DataFrame({"=A1": [-0.5]}), sys.stdout, index=False)
    '=A1
    -0.5
    """
    safe = pd.DataFrame(frame).copy()
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OU":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_as_text))
    safe.index, safe.columns = _safe_labels(safe.index), _safe_labels(safe.columns)
    safe.to_csv(path, index=index, lineterminator="\n")
