"""Which asset and which field each column of a table holds, be it wide or long."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skvar.core._typing import Ints
from skvar.data._dates import looks_like_date
from skvar.data._numbers import CURRENCY_CODES
from skvar.data._table import Table
from skvar.data._words import FIELD_OF, TICKER, VALUE_FIELDS, fold

# Around a field's name these say nothing of the asset: "4. close", "Close (USD)", "Open Price".
_FILLER = re.compile(rf"\W*((\d|in|daily|price|index|pct|percent|{CURRENCY_CODES})\b\W*)*", re.I)
# "YTD P&L" is a running total of the daily column, not another asset.
_RUNNING = re.compile(r"[wmqyil]td|cum|cumul|cumulative|running", re.I)
_BAR = ("open", "high", "low", "close", "volume")
_RANGE = {"open", "high", "low"}
_CLOSES = {"adjusted", "close"}


@dataclass(frozen=True, eq=False)
class Quote:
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


def find_quotes(table: Table) -> list[Quote]:
    """Every numeric series of a table."""
    _refuse_unread_dates(table)
    ticker = _ticker_column(table)
    skipped = table.dating.labels | {ticker}
    columns = [c for c in table.columns if c not in skipped and table.is_numeric(c)]
    if not columns:
        raise ValueError(f"{table.name} has no column of numbers; it has {table.columns[:20]}.")
    if 2 * sum(map(looks_like_date, columns[:9])) > len(columns[:9]) and table.date_column is None:
        raise ValueError(f"{table.name} has its dates in a row. Transpose it: one row a date.")
    quotes = _by_name(table, columns) if table.has_header else []
    if not any(quote.field for quote in quotes):
        quotes = _by_position(table, columns)
    if ticker is None:
        return quotes
    codes, tickers = table.distinct(ticker)
    if len(tickers) == 1 and sum(quote.main for quote in quotes) > 1:
        return quotes
    if "" in tickers:
        row = int(np.argmax(codes == tickers.index("")))
        raise ValueError(f"{table.where(row)}, column {ticker!r}: the asset's name is missing.")
    # Of several unnamed fields none is the price, until the user picks one.
    plain = sum(quote.main for quote in quotes) == 1
    groups = pd.Series(codes).groupby(codes).indices
    return [
        replace(quote, asset=asset, rows=groups[code], main=quote.main and plain)
        for code, asset in enumerate(tickers)
        for quote in quotes
    ]


def _refuse_unread_dates(table: Table) -> None:
    """Without its dates, a file that has the newest row first would be read backwards."""
    for column in table.columns if table.date_column is None else ():
        sample = table.sample(column)
        dated = sample and all(re.search(r"\d\d\D+\d|\d\D+\d\d|\d{4}", cell) for cell in sample)
        if dated and not table.is_numeric(column) and column not in table.dating.labels:
            raise ValueError(
                f"{table.name}, column {column!r}: {sample[0][:60]!r} is neither a number nor a "
                "date in a known form. Write dates as 2024-01-31, or check --separator."
            )


def _ticker_column(table: Table) -> str | None:
    """The column that names each row's asset: by its header, or by telling equal dates apart."""
    if table.date_column is None:
        return None
    columns = [c for c in table.columns if c not in table.dating.labels and table.sample(c)]
    named = [c for c in columns if fold(c) in TICKER]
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
    if field := FIELD_OF.get(fold(name)):
        return "", field
    words = list(re.finditer(r"[^\W_]+", name))
    for length in range(min(len(words) - 1, 4), 0, -1):
        head, tail = words[length - 1].end(), words[-length].start()
        options = [(name[:head], name[head:]), (name[tail:], name[:tail])]
        fields = [(FIELD_OF.get(fold(word)), rest) for word, rest in options]
        # In "Close LOW" and "LOW Close" the ticker is the one in capitals.
        for field, rest in sorted(fields, key=lambda option: not option[1].isupper()):
            if field:
                return rest.strip(" ._-:/|,()[]<>'\"*"), field
    return name, ""


def _by_name(table: Table, columns: list[str]) -> list[Quote]:
    quotes = [Quote(table, c, *_split_name(table.heading(c) or c)) for c in columns]
    uses = Counter(quote.field for quote in quotes if _is_filler(quote.asset))
    quotes = [
        replace(q, asset="") if q.field and uses[q.field] == 1 and _is_filler(q.asset) else q
        for q in quotes
    ]
    if (main := _sole_asset(quotes)) is not None:
        return [replace(quote, asset="", main=quote is main) for quote in quotes]
    groups = defaultdict(list)
    for quote in quotes:
        groups[quote.asset].append(quote)
    if {quote.field for quote in groups[""]} >= _RANGE:
        return [replace(quote, asset="") for quote in quotes]
    prefixes = Counter(q.field for q in quotes if q.asset and not q.column.startswith(q.asset))
    named = _CLOSES | {field for field in ("price", "level") if prefixes[field] > 1}
    return [quote for group in groups.values() for quote in _of_one_asset(group, named)]


def _is_filler(text: str) -> bool:
    return len(text) < 40 and _FILLER.fullmatch(text.replace("_", " ")) is not None


def _best(quotes: list[Quote]) -> Quote | None:
    usable = [quote for quote in quotes if quote.field in VALUE_FIELDS]
    return min(usable, key=lambda quote: VALUE_FIELDS.index(quote.field), default=None)


def _sole_asset(quotes: list[Quote]) -> Quote | None:
    """The main series if the columns are fields of one asset. LOW and NAV are tickers too."""
    fields = [quote for quote in quotes if not quote.asset]
    running = [q for q in quotes if q.field in ("pnl", "return") and _RUNNING.fullmatch(q.asset)]
    others = [quote for quote in quotes if quote.asset and quote not in running]
    best = _best(fields)
    if best is not None and best.field in (*_CLOSES, "price"):
        like_ticker = len(best.column) <= 4 and best.column.isupper()
        return None if like_ticker and len(others) > len(fields) + 5 else best
    if len(others) == 1 and len(_RANGE & {quote.field for quote in fields}) > 1:
        return best if best is not None and best.field == "level" else others[0]
    if best is None or best.field == "level":
        return best if len(others) < len(fields) else None
    signed = not best.column.isupper() or (best.table.as_written(best.column) < 0).any()
    return best if signed and len(others) <= len(fields) else None


def _of_one_asset(group: list[Quote], named: set[str]) -> list[Quote]:
    """Columns that share an asset's name are its fields; any other is an asset of its own.

    A lone column loses its field's name only if that is in `named`: "Gold Price" stays whole.
    """
    best, fields = _best(group), {quote.field for quote in group}
    if best is not None and best.asset and (best.field in named or len(fields) > 1):
        return [replace(quote, main=quote is best) for quote in group]
    # A whole name that is a field's, in a wide table, is a ticker, unless it is a long word.
    return [
        replace(quote, asset=quote.column, field=quote.field if quote.asset else "", main=True)
        if quote.asset or quote.field not in ("volume", "size") or len(fold(quote.column)) < 5
        else quote
        for quote in group
    ]


def _by_position(table: Table, columns: list[str]) -> list[Quote]:
    """Open, high, low and close, told by their values where no name tells. Else one asset each."""
    # Each initial is a ticker too, so only the values can say that they are fields.
    initials = [column for letter in "ohlc" for column in columns if fold(column) == letter]
    if len(initials) == 4 and _are_bars(table, initials):
        known = dict(zip("ohlcv", _BAR, strict=True))
        return [Quote(table, c, "", known.get(fold(c), ""), c == initials[3]) for c in columns]
    possible = len(columns) >= 4 and (not table.has_header or len(columns) < 7 < len(table) / 3)
    if not possible or not _are_bars(table, columns[:4]):
        named = table.has_header or len(columns) > 1
        return [Quote(table, column, column if named else "", "", main=True) for column in columns]
    fields = [*_BAR, *[""] * len(columns)]
    if len(columns) > 5 and not np.nansum(table.numbers(columns[5]) % 1):
        fifth = table.numbers(columns[4])
        if np.nansum(fifth % 1) and np.nanmax(fifth - 1.001 * table.numbers(columns[3])) <= 0:
            fields.insert(4, "adjusted")
    main = "adjusted" if "adjusted" in fields else "close"
    return [Quote(table, c, "", f, f == main) for c, f in zip(columns, fields, strict=False)]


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
