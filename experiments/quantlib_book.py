"""A book in QuantLib: the oracle of the tests, and the peer of the benchmark."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql

from skvar.derivatives import Book, Market

TODAY = ql.Date(2, 1, 2024)
AMERICAN_ENGINES: dict[str, Callable[[Any], Any]] = {
    "accurate": lambda p: ql.QdFpAmericanEngine(p, ql.QdFpAmericanEngine.accurateScheme()),
    "fast": lambda p: ql.QdFpAmericanEngine(p, ql.QdFpAmericanEngine.fastScheme()),
    "tree": lambda p: ql.BinomialVanillaEngine(p, "crr", 100),
}
_BARRIERS = {
    "up-in": ql.Barrier.UpIn,
    "up-out": ql.Barrier.UpOut,
    "down-in": ql.Barrier.DownIn,
    "down-out": ql.Barrier.DownOut,
}


class QuantLibBook:
    """Instruments that are built once, and repriced by setting quotes. Maturities are in years."""

    def __init__(self, book: Book, market: Market, american: str = "accurate") -> None:
        ql.Settings.instance().evaluationDate = TODAY
        quotes, positions = market.to_frame(), book.to_frame()
        self.quotes = {
            (name, field): ql.SimpleQuote(value) for (name, field), value in quotes.stack().items()
        }
        processes = {name: self._process(name) for name in quotes.index}
        self.quantities = (positions["quantity"] * positions["multiplier"]).to_numpy()
        self.pricers = [
            self._pricer(row, processes[row.underlying], AMERICAN_ENGINES[american])
            for row in positions.itertuples()
        ]

    def _process(self, name: str) -> Any:
        spot, volatility, rate, dividend = (
            ql.QuoteHandle(self.quotes[name, field])
            for field in ("spot", "volatility", "rate", "dividend_yield")
        )
        days = ql.Actual365Fixed()
        return ql.BlackScholesMertonProcess(
            spot,
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, dividend, days)),
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, days)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, days)
            ),
        )

    def _pricer(self, row: Any, process: Any, american: Any) -> Callable[[], float]:
        spot = self.quotes[row.underlying, "spot"]
        if row.type == "stock":
            return spot.value
        right = ql.Option.Call if row.type == "call" else ql.Option.Put
        payoff, expiry = ql.PlainVanillaPayoff(right, row.strike), TODAY + round(365 * row.maturity)
        if row.exercise == "american":
            plain = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, expiry))
            plain.setPricingEngine(american(process))
            return plain.NPV
        plain = ql.VanillaOption(payoff, ql.EuropeanExercise(expiry))
        plain.setPricingEngine(ql.AnalyticEuropeanEngine(process))
        if not row.barrier_type:
            return plain.NPV
        live = ql.BarrierOption(
            _BARRIERS[row.barrier_type], row.barrier, 0.0, payoff, ql.EuropeanExercise(expiry)
        )
        live.setPricingEngine(ql.AnalyticBarrierEngine(process))
        touched = plain.NPV if row.barrier_type.endswith("in") else lambda: 0.0
        side = 1 if row.barrier_type.startswith("down") else -1
        if side * (spot.value() - row.barrier) <= 0:
            return touched
        return lambda: live.NPV() if side * (spot.value() - row.barrier) > 0 else touched()

    def prices(self) -> np.ndarray:
        """One unit of each position, at the quotes as they stand."""
        return np.array([price() for price in self.pricers])

    def values(self, scenarios: pd.DataFrame) -> np.ndarray:
        """The book in each scenario of `NAME`, `NAME:volatility` and `NAME:rate` columns."""
        parts = (column.partition(":") for column in scenarios)
        quotes = [self.quotes[name, field or "spot"] for name, _, field in parts]
        values = []
        for scenario in scenarios.to_numpy().tolist():
            for quote, level in zip(quotes, scenario, strict=True):
                quote.setValue(level)
            values.append(self.quantities @ self.prices())
        return np.array(values)
