"""Find the asset and the field in each column, and pick the series that the user asked for."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from skvar.core._typing import Ints
from skvar.data._headings import FIELD_OF, TICKER, VALUE_FIELDS, read_financial_table
from skvar.data.table._dates import looks_like_date
from skvar.data.table._numbers import CURRENCY_CODES
from skvar.data.table._options import ReadOptions
from skvar.data.table._source import Source
from skvar.data.table._table import Table
from skvar.data.table._words import normalise

# Around a field's name these say nothing of the asset: "4. close", "Close (USD)", "Open Price".
_FILLER = re.compile(rf"\W*((\d|in|daily|price|index|pct|percent|{CURRENCY_CODES})\b\W*)*", re.I)
# "YTD P&L" is a running total of the daily column, not another asset.
_RUNNING = re.compile(r"[wmqyil]td|cum|cumul|cumulative|running", re.I)
_BAR = ("open", "high", "low", "close", "volume")
_RANGE = {"open", "high", "low"}
_CLOSES = {"adjusted", "close"}
_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".parquet", ".pq"}
_SUFFIXES |= {".gz", ".zip", ".bz2", ".xz"}


@dataclass(frozen=True, eq=False)
class TableSeries:
    """A series that a table offers.

    `asset` is "" where the file is about one asset that it does not name. `field` is "" where
    the header does not tell. `main` marks each asset's best source of returns, and `rows` are
    an asset's own in a long table.
    """

    table: Table
    column: str
    asset: str
    field: str
    main: bool = False
    rows: Ints | None = None

    @property
    def has_percent(self) -> bool:
        """Whether its cells carry a percent sign."""
        return self.table.has_percent(self.column, self.rows)


def _find_series(table: Table) -> list[TableSeries]:
    """Every numeric series of a table."""
    _refuse_unread_dates(table)
    ticker = _ticker_column(table)
    skipped = table.date_columns.labels | {ticker}
    columns = [c for c in table.columns if c not in skipped and table.is_numeric(c)]
    if not columns:
        raise ValueError(f"{table.name} has no column of numbers; it has {table.columns[:20]}.")
    if 2 * sum(map(looks_like_date, columns[:9])) > len(columns[:9]) and table.date_column is None:
        raise ValueError(f"{table.name} has its dates in a row. Transpose it: one row a date.")
    offered = _by_name(table, columns) if table.has_header else []
    if not any(series.field for series in offered):
        offered = _by_position(table, columns)
    if ticker is None:
        return offered
    codes, tickers = table.distinct(ticker)
    if len(tickers) == 1 and sum(series.main for series in offered) > 1:
        return offered
    if "" in tickers:
        row = int(np.argmax(codes == tickers.index("")))
        raise ValueError(f"{table.where(row)}, column {ticker!r}: the asset's name is missing.")
    # If there are several unnamed fields, the user must say which one is the price.
    one_main = sum(series.main for series in offered) == 1
    groups = pd.Series(codes).groupby(codes).indices
    return [
        replace(series, asset=asset, rows=groups[code], main=series.main and one_main)
        for code, asset in enumerate(tickers)
        for series in offered
    ]


def _refuse_unread_dates(table: Table) -> None:
    """Without its dates, a file that has the newest row first would be read backwards."""
    for column in table.columns if table.date_column is None else ():
        sample = table.sample(column)
        dated = sample and all(re.search(r"\d\d\D+\d|\d\D+\d\d|\d{4}", cell) for cell in sample)
        if dated and not table.is_numeric(column) and column not in table.date_columns.labels:
            raise ValueError(
                f"{table.name}, column {column!r}: {sample[0][:60]!r} is neither a number nor a "
                "date in a known form. Write dates as 2024-01-31, or check --separator."
            )


def _ticker_column(table: Table) -> str | None:
    """The column that names each row's asset: by its header, or by telling equal dates apart."""
    if table.date_column is None:
        return None
    columns = [c for c in table.columns if c not in table.date_columns.labels and table.sample(c)]
    named = [c for c in columns if normalise(c) in TICKER]
    words = [c for c in columns if not table.is_numeric(c)]
    if not named and not words:
        return None
    dates, distinct = table.distinct(table.date_column)
    repeats = len(table) - len(distinct)
    for column in named + words if repeats > 0.1 * len(table) else ():
        pairs = pd.unique(dates + len(distinct) * table.distinct(column)[0])
        if len(table) - len(pairs) < 0.3 * repeats:
            return column
    few = (c for c in named if c in words and 2 * len(table.distinct(c)[1]) <= len(table))
    return next(few, None)


def _split_name(name: str) -> tuple[str, str]:
    """The asset and the field in a name such as "AAPL.Close" or "Adj Close (AAPL)"."""
    if field := FIELD_OF.get(normalise(name)):
        return "", field
    words = list(re.finditer(r"[^\W_]+", name))
    for length in range(min(len(words) - 1, 4), 0, -1):
        head, tail = words[length - 1].end(), words[-length].start()
        options = [(name[:head], name[head:]), (name[tail:], name[:tail])]
        fields = [(FIELD_OF.get(normalise(word)), rest) for word, rest in options]
        # In "Close LOW" and "LOW Close" the ticker is the one in capitals.
        for field, rest in sorted(fields, key=lambda option: not option[1].isupper()):
            if field:
                return rest.strip(" ._-:/|,()[]<>'\"*"), field
    return name, ""


def _by_name(table: Table, columns: list[str]) -> list[TableSeries]:
    offered = [TableSeries(table, c, *_split_name(table.heading(c) or c)) for c in columns]
    uses = Counter(series.field for series in offered if _is_filler(series.asset))
    offered = [
        replace(s, asset="") if s.field and uses[s.field] == 1 and _is_filler(s.asset) else s
        for s in offered
    ]
    if (main := _sole_asset(offered)) is not None:
        return [replace(series, asset="", main=series is main) for series in offered]
    groups = defaultdict(list)
    for series in offered:
        groups[series.asset].append(series)
    if {series.field for series in groups[""]} >= _RANGE:
        return [replace(series, asset="") for series in offered]
    prefixes = Counter(s.field for s in offered if s.asset and not s.column.startswith(s.asset))
    named = _CLOSES | {field for field in ("price", "level") if prefixes[field] > 1}
    return [series for group in groups.values() for series in _of_one_asset(group, named)]


def _is_filler(text: str) -> bool:
    return len(text) < 40 and _FILLER.fullmatch(text.replace("_", " ")) is not None


def _best(offered: list[TableSeries]) -> TableSeries | None:
    usable = [series for series in offered if series.field in VALUE_FIELDS]
    return min(usable, key=lambda series: VALUE_FIELDS.index(series.field), default=None)


def _sole_asset(offered: list[TableSeries]) -> TableSeries | None:
    """The main series if the columns are fields of one asset. LOW and NAV are tickers too."""
    fields = [series for series in offered if not series.asset]
    running = [s for s in offered if s.field in ("pnl", "return") and _RUNNING.fullmatch(s.asset)]
    others = [series for series in offered if series.asset and series not in running]
    best = _best(fields)
    if best is not None and best.field in (*_CLOSES, "price"):
        like_ticker = len(best.column) <= 4 and best.column.isupper()
        return None if like_ticker and len(others) > len(fields) + 5 else best
    if len(others) == 1 and len(_RANGE & {series.field for series in fields}) > 1:
        return best if best is not None and best.field == "level" else others[0]
    if best is None or best.field == "level":
        return best if len(others) < len(fields) else None
    signed = not best.column.isupper() or (best.table.as_written(best.column) < 0).any()
    return best if signed and len(others) <= len(fields) else None


def _of_one_asset(group: list[TableSeries], named: set[str]) -> list[TableSeries]:
    """Columns that share an asset's name are its fields. Any other column is an asset itself.

    A lone column loses its field's name only if that is in `named`: "Gold Price" stays whole.
    """
    best, fields = _best(group), {series.field for series in group}
    if best is not None and best.asset and (best.field in named or len(fields) > 1):
        return [replace(series, main=series is best) for series in group]
    # In a wide table "LOW" or "VOL" is a ticker. Only a long word such as "Volume" stays a field.
    return [
        s
        if not s.asset and s.field in ("volume", "size") and len(normalise(s.column)) >= 5
        else replace(s, asset=s.column, field=s.field if s.asset else "", main=True)
        for s in group
    ]


def _by_position(table: Table, columns: list[str]) -> list[TableSeries]:
    """Recognise open, high, low and close by their values; else each column is an asset."""
    # Each initial is a ticker too, so only the values can say that they are fields.
    initials = [column for letter in "ohlc" for column in columns if normalise(column) == letter]
    if len(initials) == 4 and _are_bars(table, initials):
        known, close = dict(zip("ohlcv", _BAR, strict=True)), initials[3]
        return [TableSeries(table, c, "", known.get(normalise(c), ""), c == close) for c in columns]
    possible = len(columns) >= 4 and (not table.has_header or len(columns) < 7 < len(table) / 3)
    if not possible or not _are_bars(table, columns[:4]):
        named = table.has_header or len(columns) > 1
        return [TableSeries(table, c, c if named else "", "", main=True) for c in columns]
    fields = [*_BAR, *[""] * len(columns)]
    if len(columns) > 5 and not np.nansum(table.numbers(columns[5]) % 1):
        fifth = table.numbers(columns[4])
        if np.nansum(fifth % 1) and np.nanmax(fifth - 1.001 * table.numbers(columns[3])) <= 0:
            fields.insert(4, "adjusted")
    main = "adjusted" if "adjusted" in fields else "close"
    return [TableSeries(table, c, "", f, f == main) for c, f in zip(columns, fields, strict=False)]


def _are_bars(table: Table, columns: list[str]) -> bool:
    """Whether high and low enclose open and close, about as widely as prices move in a row."""
    try:
        open_, high, low, close = map(table.numbers, columns)
    except ValueError:  # It is raised again if that column is asked for.
        return False
    if table.has_header and not ((open_ < close).any() and (open_ > close).any()):
        return False
    outside = (np.maximum(open_, close) > high) | (np.minimum(open_, close) < low)
    moves = np.nansum(abs(np.diff(close)))
    return bool(
        outside.sum() < 0.02 * np.isfinite(open_ + high + low + close).sum()
        and np.nansum((high - low)[1:]) <= 6 * moves
    )


def as_sources(path: Any) -> list[Source]:
    """One source or several, as a list."""
    single = isinstance(path, str | bytes | os.PathLike) or hasattr(path, "read")
    sources = [path] if single or not hasattr(path, "__iter__") else list(path)
    if not sources:
        raise ValueError("No file was given.")
    return sources


def as_names(names: str | Sequence[str] | None) -> list[str]:
    """One name or several, as a list."""
    return [] if names is None else [names] if isinstance(names, str) else list(map(str, names))


def _stem(table: Table) -> str:
    """A file's name without its folder and the suffixes of its format."""
    path = PurePath(table.name)
    while path.suffix.lower() in _SUFFIXES:
        path = path.with_suffix("")
    return path.name


class SeriesCatalogue:
    """The series of one or more files, under the names that users know them by."""

    def __init__(self, sources: Sequence[Source], options: ReadOptions | None) -> None:
        self.tables = [read_financial_table(source, options) for source in sources]
        self.offered = [series for table in self.tables for series in _find_series(table)]
        stems = Counter(map(_stem, self.tables))
        self._stems = {
            table: _stem(table) if stems[_stem(table)] == 1 else table.name for table in self.tables
        }
        self._mains = [series for series in self.offered if series.main]
        counts = Counter(series.table for series in self._mains)
        self._names: dict[str, list[TableSeries]] = {}
        for series in self._mains:
            self._names.setdefault(normalise(self.asset(series)), []).append(series)
        for series in self._mains:
            aliases = [_stem(series.table)] if counts[series.table] == 1 else []
            if series.asset and series.rows is None:
                aliases.append(series.column)
            for alias in aliases:
                self._names.setdefault(normalise(alias), [series])

    def asset(self, series: TableSeries) -> str:
        """The asset's name: its own, or else its file's."""
        return series.asset or self._stems[series.table]

    def main_of(self, name: str) -> TableSeries | None:
        """The main series of the asset with this name."""
        found = self._names.get(normalise(name), [])
        found = [series for series in found if self.asset(series) == name] or found
        if len(found) > 1:
            places = " and ".join(f"{s.table.name} ({s.column!r})" for s in found[:2])
            raise ValueError(f"The asset {name!r} is in {places}. Keep one, or rename one.")
        return found[0] if found else None

    def with_field(self, name: str) -> list[TableSeries]:
        """In each table, the series under this column's name, or else of the field it means."""
        found, key = [], normalise(name)
        for table in self.tables:
            offered = [series for series in self.offered if series.table is table]
            named = [series for series in offered if normalise(series.column) == key]
            first = {s.asset: s for s in reversed(offered) if s.field == FIELD_OF.get(key)}
            found += named or list(reversed(first.values()))
        return found

    def choose(self, names: Sequence[str]) -> list[TableSeries]:
        """The named assets, or all; of each the named fields, or else its main series."""
        assets = [main for name in names if (main := self.main_of(name)) is not None]
        fields = [name for name in names if self.main_of(name) is None]
        chosen = list(dict.fromkeys(assets)) or self._mains
        for table in self.tables if not assets and not fields else ():
            if not any(series.table is table for series in chosen):
                raise ValueError(
                    f"{table.name}: no column is plainly the price. Choose one of "
                    f"{table.columns[:20]} with --column (column=)."
                )
        if not fields:
            return chosen
        wanted = {(series.table, series.asset) for series in assets}
        picked: list[TableSeries] = []
        for name in fields:
            found = self.with_field(name) or self._refuse(name)
            picked += [s for s in found if not assets or (s.table, s.asset) in wanted]
        covered = {(series.table, series.asset) for series in picked}
        for series in chosen if len(self.tables) > 1 or assets else ():
            if (series.table, series.asset) not in covered:
                raise ValueError(
                    f"{series.table.name} has no column {fields[0]!r} for {self.asset(series)!r}."
                )
        return list(dict.fromkeys(picked))

    def _refuse(self, name: str) -> NoReturn:
        for table in self.tables:
            if (column := table.find(name)) is not None and column not in table.date_columns.labels:
                table.numbers(column)
                raise ValueError(f"{table.name}: column {column!r} has no values.")
        offered = list(dict.fromkeys(series.asset or series.column for series in self.offered))
        if len(self.tables) > 1:
            offered = [self.asset(series) for series in self._mains]
        more = f" and {len(offered) - 20} more" if len(offered) > 20 else ""
        raise ValueError(
            f"There is no asset or column {name!r} in "
            f"{', '.join(table.name for table in self.tables[:5])}; there are {offered[:20]}{more}."
        )

    def label(self, chosen: Sequence[TableSeries]) -> dict[str, TableSeries]:
        """Name each series: by its asset, by its column in a lone file, by both if need be."""
        uses = Counter((series.table, series.asset) for series in chosen)
        labelled: dict[str, TableSeries] = {}
        for series in chosen:
            name = self.asset(series)
            if not series.asset and len(self.tables) == 1:
                name = series.table.heading(series.column) or series.field or series.column
            elif uses[series.table, series.asset] > 1:
                name = series.column if name in series.column else f"{name} {series.column}"
            if name in labelled:
                raise ValueError(
                    f"The asset {name!r} comes twice, in {labelled[name].table.name} and "
                    f"{series.table.name}. Keep one, or rename one."
                )
            labelled[name] = series
        return labelled
