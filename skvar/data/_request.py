"""Files that are read once, and the returns that are asked of them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skvar.core._checks import check_choice
from skvar.core._exceptions import DataWarning
from skvar.data._aligning import aligned_returns, shared_rows
from skvar.data._exog import as_of, exog_in_file, latest_start, own_exog
from skvar.data._kinds import KINDS, MONEY, detect_kind
from skvar.data._options import ReadOptions
from skvar.data._prices import renumbered, with_values
from skvar.data._quotes import Quote
from skvar.data._sample import sample_file
from skvar.data._selection import Catalogue, as_names, as_sources
from skvar.data._series import read_series
from skvar.data._source import Source
from skvar.data._summary import counted, describe, left_out, listed, missing_rows, origin
from skvar.data._suspect import warn_of_suspects


@dataclass(frozen=True)
class LoadedReturns:
    """Returns with all that goes with them, ready for `forecast` and `walk_forward`.

    Attributes
    ----------
    returns : DataFrame
        Ascending, without NaN, one column an asset. A file without dates gives a RangeIndex.
    weights : Series or None
        One for each column of `returns`, in that order. None only for a single asset.
    exog : DataFrame or None
        On the index of `returns`, as known on each date.
    kind : {"prices", "returns", "percent", "pnl", "diff"}
        What the file held. "diff" is prices, of which differences were taken.
    in_money : bool
        True for P&L and differences. Otherwise `returns` are fractions, also for "percent".
    summary : str
        One line that tells the user what was read.
    """

    returns: pd.DataFrame
    weights: pd.Series | None
    exog: pd.DataFrame | None
    kind: str
    in_money: bool
    summary: str


class Request:
    """Files that are read once, with what the user said about them."""

    def __init__(
        self,
        sources: Sequence[Source],
        columns: str | Sequence[str] | None,
        kind: str | None,
        exog: Sequence[str],
        options: ReadOptions | None,
    ) -> None:
        self.kind = kind if kind is None else check_choice(kind, "kind", tuple(KINDS))
        self.columns, exog = as_names(columns), as_names(exog)
        if sources:
            self.catalogue = Catalogue(as_sources(sources), options)
        else:
            self.catalogue = Catalogue([sample_file(exog)], None)
        self.own_exog: list[Quote] = []
        self.other_exog: list[pd.Series] = []
        for name in exog:
            if own := own_exog(name, self.catalogue):
                self.own_exog += own
            else:
                self.other_exog += _each_series(exog_in_file(name, options))

    def assets(self) -> dict[str, Quote]:
        """The chosen series; by default all that are not exogenous."""
        quotes = self.catalogue.choose(self.columns)
        if not any(self.catalogue.main_of(name) for name in self.columns):
            quotes = [quote for quote in quotes if quote not in self.own_exog] or quotes
        return self.catalogue.label(quotes)

    def held(self, weights: pd.Series) -> tuple[dict[str, Quote], np.ndarray]:
        """The series that weights name, and the weight of each."""
        fields = [name for name in self.columns if self.catalogue.main_of(name) is None]
        held = [self.catalogue.main_of(name) for name in weights.index]
        for name in self.columns:
            if name not in fields and self.catalogue.main_of(name) not in held:
                raise ValueError(f"The weights do not name the chosen column {name!r}.")
        quotes: list[Quote] = []
        for name in weights.index:
            found = self.catalogue.choose([name, *fields])
            if len(found) != 1 or found[0] in quotes:
                raise ValueError(f"The weight of {name!r} must belong to one asset of its own.")
            quotes += found
        return self.catalogue.label(quotes), weights.to_numpy()

    def load(
        self,
        quotes: dict[str, Quote],
        weights: pd.Series | None = None,
        *,
        warn_of_dropped: bool = False,
    ) -> LoadedReturns:
        """Aligned returns of some series."""
        frame, kept = with_values(read_series(quotes), quotes)
        if weights is not None and len(kept) < len(quotes):
            raise ValueError(f"There are no values for {listed(quotes.keys() - kept.keys())}.")
        kinds = self._kinds(kept, frame)
        priced = kinds.index[kinds.isin(("prices", "diff"))]
        shared = shared_rows(frame, 2 if len(priced) else 1)
        returns = aligned_returns(frame, kinds, shared)
        warn_of_suspects(frame.loc[shared[0] : shared[-1]], prices=priced)
        dropped = missing_rows(frame.index.difference(shared))
        if dropped and warn_of_dropped:
            warnings.warn(f"{origin(kept)}: left out {dropped[0]}.", DataWarning, stacklevel=3)
        dropped += left_out(kept, all_asked=not self.columns and weights is None)
        kind, what = kinds.iloc[0], " and ".join(KINDS[kind] for kind in kinds.unique())
        if weights is not None:
            _check_weights(weights, kind)
            what += f", weights summing to {weights.sum():.6g}"
        if (exog := self._exog(kept, returns.index)) is not None:
            what += f", with exogenous {listed(exog.columns)}"
            latest, start = latest_start(exog)
            if start:
                dropped.append(f"{counted(start, 'row')} before {latest!r} starts")
            shared, returns, exog = shared[start:], returns[start:], renumbered(exog[start:])
        summary = describe(origin(kept), what, shared, dropped)
        return LoadedReturns(renumbered(returns), weights, exog, kind, kind in MONEY, summary)

    def _kinds(self, quotes: dict[str, Quote], frame: pd.DataFrame) -> pd.Series:
        """The kind of each series, which is the same throughout a file."""
        kinds = {}
        for table in dict.fromkeys(quote.table for quote in quotes.values()):
            own = {name: quote for name, quote in quotes.items() if quote.table is table}
            kind = self.kind or detect_kind(own, frame[list(own)])
            for name, quote in own.items():
                signed = kind == "returns" and quote.has_percent
                kinds[name] = "percent" if signed else kind
        if len({kind in MONEY for kind in kinds.values()}) > 1:
            raise ValueError("Some files hold P&L and others do not. Set --kind if that is wrong.")
        return pd.Series(kinds)

    def _exog(self, assets: dict[str, Quote], index: pd.Index) -> pd.DataFrame | None:
        held = {(quote.table, quote.asset) for quote in assets.values()}
        series = list(self.other_exog)
        for quote in dict.fromkeys(self.own_exog):
            # A field, such as volume, comes only from the assets that are held.
            if quote.main or not quote.asset or (quote.table, quote.asset) in held:
                name = quote.asset if quote.main and quote.asset else quote.column
                if quote.rows is not None or len(self.catalogue.tables) > 1:
                    asset = self.catalogue.asset(quote)
                    name = asset if quote.main else f"{asset} {quote.column}"
                series += _each_series({name: quote})
        return as_of(series, index) if series else None


def _each_series(quotes: dict[str, Quote]) -> list[pd.Series]:
    return [series for _, series in read_series(quotes).items()]


def _check_weights(weights: pd.Series, kind: str) -> None:
    gross = weights.abs().sum()
    if gross == 0:
        raise ValueError("All weights are zero.")
    if gross > 10 and kind not in MONEY:
        warnings.warn(
            f"The weights add up to {gross:g} times the portfolio's value, and are used as given. "
            "Write sixty percent as 0.6 or 60%.",
            DataWarning,
            stacklevel=2,
        )
