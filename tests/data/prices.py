"""Clean series that the tests write to files."""

import pandas as pd

from tests.support import garch_returns

RETURNS = garch_returns(120).rename_axis("date")
PRICES = 100 * (1 + RETURNS).cumprod()
OTHER = 50 * (1 + garch_returns(120, seed=1).rename_axis("date")).cumprod()
A, B = PRICES.drop(PRICES.index[[10, 11, 50]]), OTHER.drop(OTHER.index[30])[4:]
ALIGNED = pd.DataFrame({"A": A, "B": B}).dropna().pct_change()[1:]
DAY = PRICES.index[60]
