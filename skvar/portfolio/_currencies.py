"""Exchange rates, quoted either way round or through other currencies."""

import re
from collections.abc import Iterable

import pandas as pd

from skvar.data.table._words import CURRENCY_CODES

# Prices in London, Johannesburg and Tel Aviv are quoted in hundredths of the currency.
_HUNDREDTHS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}
_SYMBOLS = {"GBp": "GBX", "€": "EUR", "£": "GBP", "US$": "USD", "zł": "PLN"}
_PAIR = re.compile(r"(?:FX[\W_])?([A-Z]{3})[\W_]?([A-Z]{3})(?:=X?|\W(?:CURNCY|FOREX)|_D)?")
# The European Central Bank's table starts with these columns. Each is the price of one euro.
_ECB = ["USD", "JPY", "BGN"]


def currency_code(text: str) -> str:
    """A currency's three letters, in capitals."""
    code = _SYMBOLS.get(text.strip(), text.strip().upper())
    if not re.fullmatch("[A-Z]{3}", code):
        raise ValueError(f"{text!r} is no currency. Write its three letters, such as USD.")
    return code


def whole_currency(code: str) -> tuple[str, float]:
    """The currency that a code counts in, and the size of its unit: GBP and 0.01 for pence."""
    return (_HUNDREDTHS[code], 0.01) if code in _HUNDREDTHS else (code, 1.0)


def pair_of(name: object) -> tuple[str, str] | None:
    """("EUR", "USD") for a name such as EURUSD or EUR/USD: the price of one euro in dollars."""
    parts = _PAIR.fullmatch(str(name).strip().upper())
    # A name such as NASDAQ has six letters too.
    is_pair = parts and {parts[1], parts[2]} & {*CURRENCY_CODES.split("|")}
    return (parts[1], parts[2]) if parts and is_pair else None


def pair_names(names: Iterable[object]) -> list[str]:
    """The names of a table's columns, with the euro that the ECB leaves out."""
    texts = list(map(str, names))
    return [f"EUR{name}" for name in texts] if texts[: len(_ECB)] == _ECB else texts


def at_closes(rates: pd.DataFrame, closes: pd.Index) -> pd.DataFrame:
    """Daily rates at the time of each day's prices, so that the two share their rows."""
    days, priced = (pd.DatetimeIndex(index).normalize() for index in (rates.index, closes))
    if not (days.is_unique and priced.is_unique):
        return rates
    times = pd.Series(closes, priced).reindex(days).fillna(rates.index.to_series(days))
    return rates.set_axis(pd.DatetimeIndex(times, name=rates.index.name))


def exchange_rate(rates: pd.DataFrame, currency: str, into: str) -> pd.Series:
    """The price of one unit of `currency` in `into`, through the fewest quoted pairs."""
    quotes = []
    # Of two routes of one length, the pair with more dates is tried first.
    for name in (
        rates.count().loc[lambda n: n > 0].sort_values(ascending=False, kind="stable").index
    ):
        if pair := pair_of(name):
            quotes += [(*pair, name, 1.0), (*pair[::-1], name, -1.0)]
    routes: dict[str, list[tuple[str, float]]] = {currency: []}
    for start in (queue := [currency]):
        for source, target, name, power in quotes:
            if source == start and target not in routes:
                routes[target] = [*routes[start], (name, power)]
                queue.append(target)
    if into not in routes:
        found = f"the rates are {list(rates.columns[:20])}" if rates.shape[1] else "none was given"
        raise ValueError(
            f"There is no exchange rate between {currency} and {into}; {found}. Give a column "
            f"{currency}{into} or {into}{currency} with --fx (fx=)."
        )
    legs = pd.DataFrame({name: rates[name] ** power for name, power in routes[into]})
    return legs.prod(axis=1, skipna=False).dropna().rename(f"{currency}/{into}")
