"""A backtest that the tests of VaR and of ES share."""

import numpy as np
import pytest

from skvar import backtest
from skvar.measures._distributions import normal_tail


@pytest.fixture(scope="session")
def sample():
    """Forecasts at 5% that are somewhat too low, and their table of tests."""
    rng = np.random.default_rng(3)
    sigma = np.exp(0.4 * np.sin(np.arange(600) / 30))
    var, es = (-sigma * value for value in normal_tail(0.05))
    loss = sigma * rng.standard_t(6, 600)
    return loss, var, es, backtest(-loss, var, es, quantile=0.05).tests["statistic"]
