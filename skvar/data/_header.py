"""One name for each column, from one header row or several."""

import re
import unicodedata
from collections import Counter
from itertools import accumulate

from skvar.data._words import DATE, FIELD_OF, TICKER, fold, is_heading

_GUARDED = ("'=", "'+", "'-", "'@")


def clean_text(cell: str) -> str:
    """A cell in one Unicode form, without the apostrophe that keeps it from being a formula."""
    return unicodedata.normalize("NFC", cell[1:] if cell.startswith(_GUARDED) else cell)


def column_names(rows: list[list[str]]) -> list[str]:
    """The names in the most telling row, with what other rows add: "Close AAPL", "Return (%)"."""
    width = max(map(len, rows))
    rows = [[" ".join(clean_text(cell).split()) for cell in row] for row in rows]
    rows = [row + [""] * (width - len(row)) for row in rows]
    main = max(rows, key=_merit)
    others = [row for row in rows if row is not main]
    names = main
    for row in sorted(others, key=lambda row: (fold(row[0]) not in TICKER, -len(set(row)))):
        names = _qualified(names, row)
    for column in range(width):
        cells = [row[column] for row in others]
        dated = [cell for cell in cells if fold(cell) in DATE]
        if dated and fold(main[column]) not in DATE:
            names[column] = dated[0]
        elif any(re.fullmatch(r"[(\[]?(in )?(%|percent)[)\]]?", cell, re.I) for cell in cells):
            names[column] += " (%)"
    return names


def _merit(row: list[str]) -> tuple[bool, bool, int, int]:
    """Names fill most of their row, are often known words, and differ from one another."""
    filled = [cell for cell in row if cell]
    known = {fold(cell) for cell in filled if is_heading(cell)}
    is_field_row = sum(fold(cell) in FIELD_OF for cell in row[1:]) > len(row[1:]) / 2
    full = 2 * (len(filled) + (not row[0])) > len(row)
    return full, is_field_row, len(known) + len(set(filled)), len(filled)


def _filled(left: str, cell: str) -> str:
    return cell or left


def _qualified(names: list[str], row: list[str]) -> list[str]:
    """Names with another row's labels added, where those are tickers or tell twins apart."""
    counts = Counter(name for name in names if name)
    twins = any(count > 1 for count in counts.values())
    fields = any(fold(name) in FIELD_OF for name in names[1:])
    if not twins and not (fields and fold(row[0]) in TICKER):
        return names
    # A merged cell holds its label in its first column only.
    labels = list(accumulate(row, _filled))
    if not any(row[1:]) or (twins and len(set(zip(names, labels, strict=True))) == len(set(names))):
        return names
    return [
        names[0],
        *(f"{n} {label}".strip() for n, label in zip(names[1:], labels[1:], strict=True)),
    ]
