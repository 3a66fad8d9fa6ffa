"""Small books and markets for the tests."""

import numpy as np

import skvar
from skvar.derivatives import Book, Market

BARRIERS = ["up-in", "up-out", "down-in", "down-out"]


def option(**terms):
    return {"underlying": "A", "type": "put", "strike": 100, "maturity": 1, "quantity": 1} | terms


def market_of(as_of=None, **quotes):
    quote = {"underlying": "A", "spot": 100, "volatility": 0.3, "rate": 0.04} | quotes
    return Market([quote], as_of=as_of)


def random_book(seed, size=60):
    """Long and short positions of every kind, from a month out, with barriers near spot."""
    random = np.random.default_rng(seed)
    spots = dict(zip("ABC", random.uniform(20, 300, 3), strict=True))
    quotes = {
        "underlying": list(spots),
        "spot": list(spots.values()),
        "volatility": random.uniform(0.1, 0.6, 3),
        "rate": random.uniform(0, 0.08),
        "dividend_yield": random.uniform(0, 0.05, 3),
    }
    rows = []
    for _ in range(size):
        name = random.choice(list(spots))
        row = option(
            underlying=name,
            type=random.choice(["call", "put", "stock"], p=[0.47, 0.47, 0.06]),
            strike=spots[name] * random.uniform(0.75, 1.25),
            maturity=round(np.exp(random.uniform(np.log(30), np.log(1000)))) / 365,
            quantity=random.integers(1, 10) * random.choice([-1, 1]),
            exercise=random.choice(["european", "american"], p=[0.7, 0.3]),
        )
        if row["exercise"] == "european" and row["type"] != "stock" and random.random() < 0.5:
            kind = random.choice(BARRIERS)
            distance = random.uniform(-0.02, 0.15) * (1 if kind.startswith("up") else -1)
            row |= {"barrier_type": kind, "barrier": spots[name] * (1 + distance)}
        rows.append(row)
    return Book(rows), Market(quotes, 0.4 + 0.6 * np.eye(3))


def risk_error(book, market, scenarios, pricer=None):
    """GPR's largest relative error in VaR or ES, from 90% to 99.9%."""
    pricer = pricer or skvar.GPRPortfolioPricer(book, market).fit(scenarios)
    today = book.value(market)
    learnt, exact = pricer.predict(scenarios) - today, book.value(market, scenarios) - today
    return max(
        abs(measure(learnt, quantile) / measure(exact, quantile) - 1)
        for measure in (skvar.value_at_risk, skvar.expected_shortfall)
        for quantile in (0.1, 0.05, 0.01, 0.001)
    )
