"""What a cell looks like, judged by itself."""

import re
from enum import Enum

from skvar.data._dates import looks_like_date
from skvar.data._numbers import is_missing, looks_like_number

_PLAIN = re.compile(r"-?[0-9]{1,7}(\.[0-9]+)?").fullmatch


class Cell(Enum):
    """The kinds of cell. A mark for a missing value counts as empty."""

    EMPTY = 0
    TEXT = 1
    NUMBER = 2
    DATE = 3

    @property
    def is_value(self) -> bool:
        return self in (Cell.NUMBER, Cell.DATE)


def classify(cell: str) -> Cell:
    """The kind of a trimmed cell. 20240131 is a date; a spreadsheet's serial is a number."""
    if _PLAIN(cell):
        return Cell.NUMBER
    if is_missing(cell):
        return Cell.EMPTY
    if not (len(cell) == 8 and cell.isdecimal()) and looks_like_number(cell):
        return Cell.NUMBER
    if looks_like_date(cell):
        return Cell.DATE
    return Cell.NUMBER if cell.isdecimal() else Cell.TEXT
