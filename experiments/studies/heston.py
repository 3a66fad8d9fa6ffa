"""Learning a pricer that skvar does not have: a book of options under Heston's model."""

import time

import numpy as np
import pandas as pd

import skvar
from skvar.derivatives import Market

RATE = 0.02
# The variance's speed of reversion, long-run level, volatility, and correlation with spot.
KAPPA, THETA, XI, RHO = 1.5, 0.04, 0.5, -0.7
# Calls, as quantity, strike and maturity.
CALLS = [(10, 90, 0.5), (-25, 100, 0.5), (10, 110, 0.5), (8, 100, 2.0), (-6, 120, 1.0)]


def heston_call(spot: np.ndarray, variance: np.ndarray, strike: float, life: float) -> np.ndarray:
    """Lewis's single integral over the characteristic function, by Gauss-Legendre."""
    nodes, weights = np.polynomial.legendre.leggauss(256)
    u, weights = 100 * (nodes + 1), 100 * weights
    b = KAPPA - RHO * XI * (1j * u + 0.5)
    d = np.sqrt(b**2 + XI**2 * (u**2 + 0.25))
    g, decay = (b - d) / (b + d), np.exp(-d * life)
    constant = KAPPA * THETA / XI**2 * ((b - d) * life - 2 * np.log((1 - g * decay) / (1 - g)))
    slope = (b - d) / XI**2 * (1 - decay) / (1 - g * decay)
    moneyness = np.log(spot / strike) + RATE * life
    waves = np.exp(np.outer(moneyness, 1j * u) + np.outer(variance, slope) + constant).real
    integral = waves @ (weights / (u**2 + 0.25))
    return spot - np.sqrt(spot * strike) * np.exp(-RATE * life / 2) * integral / np.pi


def heston_book(scenarios: pd.DataFrame) -> np.ndarray:
    """The pricing callable: scenarios in, values out."""
    spot, variance = scenarios["S"].to_numpy(), scenarios["S:volatility"].to_numpy() ** 2
    return sum(size * heston_call(spot, variance, strike, life) for size, strike, life in CALLS)


def main() -> None:
    today = {"S": 100.0, "S:volatility": 0.2}
    market = Market([{"underlying": "S", "spot": 100, "volatility": 0.2, "rate": RATE}])
    scenarios = market.simulate(
        20_000,
        horizon=10,
        volatility_of_volatility=XI / (2 * today["S:volatility"]),
        spot_volatility_correlation=RHO,
        random_state=0,
    )
    value = heston_book(pd.DataFrame([today]))[0]
    pricer = skvar.GPRPortfolioPricer(pricer=heston_book)
    for name, revalue in {"Heston": heston_book, "GPR": lambda X: pricer.fit(X).predict(X)}.items():
        start = time.perf_counter()
        pnl = revalue(scenarios) - value
        seconds = time.perf_counter() - start
        var, es = skvar.value_at_risk(pnl), skvar.expected_shortfall(pnl)
        print(f"{name:6}  99% VaR {var:.3f}  ES {es:.3f}  {seconds:.2f} s")
    print(pricer.check(scenarios).to_string(), pricer.greeks(today), sep="\n")


if __name__ == "__main__":
    main()
