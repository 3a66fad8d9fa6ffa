"""Save a clean table again as other programs and countries would."""

import csv
import gzip
import io
import zipfile
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import pandas as pd
from hypothesis import strategies as st
from openpyxl import Workbook


@dataclass(frozen=True)
class Dialect:
    container: str = "csv"
    encoding: str = "utf-8"
    separator: str = ","
    line_end: str = "\n"
    quote_all: bool = False
    decimal: str = "."
    grouping: str = ""
    currency: str = "{}"
    parentheses: bool = False
    missing: str = ""
    dates: str = "%Y-%m-%d"
    upper: bool = False
    padding: str = ""
    title: bool = False
    footer: bool = False
    empty_rows: bool = False
    trailing: bool = False
    short_rows: bool = False
    newest_first: bool = False
    columns_reversed: bool = False


CHOICES = {
    "container": ["csv", "gzip", "zip", "xlsx", "parquet"],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp1250"],
    "separator": [",", ";", "\t"],
    "line_end": ["\n", "\r\n", "\r"],
    "decimal": [".", ","],
    "grouping": ["", "other mark", " ", "\xa0", "'"],
    "currency": ["{}", "${}", "{} €"],
    "missing": ["", "NA", "#N/A", "null", "."],
    "dates": [
        *["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%b %d, %Y", "%d %B %Y"],
        *["serial", "%Y-%m-%d 16:00:00", "%Y-%m-%dT00:00:00+09:00"],
    ],
    "padding": ["", " "],
}
CHOICES |= {name: [False, True] for name in Dialect.__annotations__ if name not in CHOICES}

ONE_AT_A_TIME = [Dialect(**{key: value}) for key in CHOICES for value in CHOICES[key][1:]]
dialects = st.builds(Dialect, **{key: st.sampled_from(values) for key, values in CHOICES.items()})


def _cell(value, dialect):
    if isinstance(value, str):
        return value
    if isinstance(value, pd.Timestamp):
        serial = (value.date() - date(1899, 12, 30)).days
        return str(serial) if dialect.dates == "serial" else value.strftime(dialect.dates)
    if pd.isna(value):
        return dialect.missing
    group = {".": ",", ",": "."}[dialect.decimal] if dialect.grouping == "other mark" else None
    marks = {ord(","): group or dialect.grouping, ord("."): dialect.decimal}
    text = dialect.currency.format(f"{Decimal(str(abs(value))):,f}".translate(marks))
    return text if value >= 0 else f"({text})" if dialect.parentheses else f"-{text}"


def _with_surroundings(header, rows, dialect):
    if dialect.empty_rows:
        rows = [*rows[:1], [], *rows[1:], []]
    title = [["Übersicht für März"], ["Exported", "2024-01-17"], []] if dialect.title else []
    footer = [[], ["Source: our own desk, © 2024"]] if dialect.footer else []
    return [*title, header, *rows, *footer]


def _text(header, rows, dialect):
    rows = [[_cell(value, dialect) for value in row] for row in rows]
    for row in rows if dialect.short_rows else ():
        while not row[-1]:
            row.pop()
    out = io.StringIO()
    quoting = csv.QUOTE_ALL if dialect.quote_all else csv.QUOTE_MINIMAL
    writer = csv.writer(
        out, delimiter=dialect.separator, lineterminator=dialect.line_end, quoting=quoting
    )
    for row in _with_surroundings(header, rows, dialect):
        padded = [f"{dialect.padding}{cell}{dialect.padding}" for cell in row]
        writer.writerow(padded + [""] * dialect.trailing)
    return out.getvalue().encode(dialect.encoding)


def save(frame, dialect):
    """The bytes of a file with the frame's columns; its index is not written."""
    frame = frame.iloc[
        :: -1 if dialect.newest_first else 1, :: -1 if dialect.columns_reversed else 1
    ]
    frame = frame.rename(columns=str.upper if dialect.upper else str)
    header, rows, out = list(frame), frame.astype(object).to_numpy().tolist(), io.BytesIO()
    if dialect.container == "parquet":
        frame.to_parquet(out, index=False)
    elif dialect.container == "xlsx":
        book = Workbook()
        for row in _with_surroundings(header, rows, dialect):
            book.active.append([None if pd.isna(value) else value for value in row])
        book.save(out)
    elif dialect.container == "zip":
        with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("export/table.csv", _text(header, rows, dialect))
    else:
        text = _text(header, rows, dialect)
        return gzip.compress(text) if dialect.container == "gzip" else text
    return out.getvalue()


def label(dialect):
    """How a dialect differs from the clean one, as a test's name."""
    return ",".join(f"{k}={v!a}" for k, v in vars(dialect).items() if v != getattr(Dialect, k))
