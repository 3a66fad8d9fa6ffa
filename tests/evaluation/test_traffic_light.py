"""Basel's table of zones and multipliers."""

import numpy as np
import pytest

from skvar import backtest


@pytest.mark.parametrize(
    ("count", "zone", "multiplier"),
    [
        (0, "green", 3),
        (4, "green", 3),
        (5, "yellow", 3.4),
        (6, "yellow", 3.5),
        (7, "yellow", 3.65),
        (8, "yellow", 3.75),
        (9, "yellow", 3.85),
        (10, "red", 4),
        (30, "red", 4),
    ],
)
def test_basel_table_on_the_last_250_days(count, zone, multiplier):
    hit = np.r_[np.ones(20), np.arange(250) < count]
    result = backtest(-2.0 * hit, 1.0, quantile=1 - 0.99, n_simulations=19)
    assert (result.zone, result.multiplier) == (zone, multiplier)
