"""The series that a user asked for, among all that the files offer."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NoReturn

from skvar.data._options import ReadOptions
from skvar.data._quotes import Quote, find_quotes
from skvar.data._source import Source
from skvar.data._table import Table, read_table
from skvar.data._words import FIELD_OF, fold

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".parquet", ".pq"}
_SUFFIXES |= {".gz", ".zip", ".bz2", ".xz"}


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


def stem(table: Table) -> str:
    """A file's name without its folder and the suffixes of its format."""
    path = PurePath(table.name)
    while path.suffix.lower() in _SUFFIXES:
        path = path.with_suffix("")
    return path.name


class Catalogue:
    """The series of one or more files, under the names that users know them by."""

    def __init__(self, sources: Sequence[Source], options: ReadOptions | None) -> None:
        self.tables = [read_table(source, options) for source in sources]
        self.quotes = [quote for table in self.tables for quote in find_quotes(table)]
        stems = Counter(map(stem, self.tables))
        self._stems = {
            table: stem(table) if stems[stem(table)] == 1 else table.name for table in self.tables
        }
        self._mains = [quote for quote in self.quotes if quote.main]
        counts = Counter(quote.table for quote in self._mains)
        self._names: dict[str, list[Quote]] = {}
        for quote in self._mains:
            self._names.setdefault(fold(self.asset(quote)), []).append(quote)
        for quote in self._mains:
            aliases = [stem(quote.table)] if counts[quote.table] == 1 else []
            if quote.asset and quote.rows is None:
                aliases.append(quote.column)
            for alias in aliases:
                self._names.setdefault(fold(alias), [quote])

    def asset(self, quote: Quote) -> str:
        """The asset's name: its own, or else its file's."""
        return quote.asset or self._stems[quote.table]

    def main_of(self, name: str) -> Quote | None:
        """The main series of the asset with this name."""
        found = self._names.get(fold(name), [])
        found = [quote for quote in found if self.asset(quote) == name] or found
        if len(found) > 1:
            places = " and ".join(f"{quote.table.name} ({quote.column!r})" for quote in found[:2])
            raise ValueError(f"The asset {name!r} is in {places}. Keep one, or rename one.")
        return found[0] if found else None

    def with_field(self, name: str, tables: Sequence[Table]) -> list[Quote]:
        """In each table, the series under this column's name, or else of the field it means."""
        found = []
        for table in tables:
            quotes = [quote for quote in self.quotes if quote.table is table]
            named = [quote for quote in quotes if fold(quote.column) == fold(name)]
            first = {q.asset: q for q in reversed(quotes) if q.field == FIELD_OF.get(fold(name))}
            found += named or list(reversed(first.values()))
        return found

    def choose(self, names: Sequence[str]) -> list[Quote]:
        """The named assets, or all; of each the named fields, or else its main series."""
        assets = [main for name in names if (main := self.main_of(name)) is not None]
        fields = [name for name in names if self.main_of(name) is None]
        chosen = list(dict.fromkeys(assets)) or self._mains
        for table in self.tables if not assets and not fields else ():
            if not any(quote.table is table for quote in chosen):
                raise ValueError(
                    f"{table.name}: no column is plainly the price. Choose one of "
                    f"{table.columns[:20]} with --column (column=)."
                )
        if not fields:
            return chosen
        wanted = {(quote.table, quote.asset) for quote in assets}
        picked: list[Quote] = []
        for name in fields:
            found = self.with_field(name, self.tables) or self._refuse(name)
            picked += [q for q in found if not assets or (q.table, q.asset) in wanted]
        covered = {(quote.table, quote.asset) for quote in picked}
        for quote in chosen if len(self.tables) > 1 or assets else ():
            if (quote.table, quote.asset) not in covered:
                raise ValueError(
                    f"{quote.table.name} has no column {fields[0]!r} for {self.asset(quote)!r}."
                )
        return list(dict.fromkeys(picked))

    def _refuse(self, name: str) -> NoReturn:
        for table in self.tables:
            if (column := table.find(name)) is not None and column not in table.dating.labels:
                table.numbers(column)
                raise ValueError(f"{table.name}: column {column!r} has no values.")
        offered = list(dict.fromkeys(quote.asset or quote.column for quote in self.quotes))
        if len(self.tables) > 1:
            offered = [self.asset(quote) for quote in self._mains]
        more = f" and {len(offered) - 20} more" if len(offered) > 20 else ""
        raise ValueError(
            f"There is no asset or column {name!r} in "
            f"{', '.join(table.name for table in self.tables[:5])}; there are {offered[:20]}{more}."
        )

    def label(self, quotes: Sequence[Quote]) -> dict[str, Quote]:
        """Name each series: by its asset, by its column in a lone file, by both if need be."""
        uses = Counter((quote.table, quote.asset) for quote in quotes)
        labelled: dict[str, Quote] = {}
        for quote in quotes:
            name = self.asset(quote)
            if not quote.asset and len(self.tables) == 1:
                name = quote.table.heading(quote.column) or quote.field or quote.column
            elif uses[quote.table, quote.asset] > 1:
                name = quote.column if name in quote.column else f"{name} {quote.column}"
            if name in labelled:
                raise ValueError(
                    f"The asset {name!r} comes twice, in {labelled[name].table.name} and "
                    f"{quote.table.name}. Keep one, or rename one."
                )
            labelled[name] = quote
        return labelled
