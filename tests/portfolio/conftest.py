import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def assets():
    mixing = np.array([[1, 0.5, -0.3], [0, 1, 0.2], [0, 0, 2]])
    values = 0.0005 + 0.01 * np.random.default_rng(0).standard_t(5, (1030, 3)) @ mixing
    return pd.DataFrame(values, pd.bdate_range("2015-01-01", periods=1030), ["A", "B", "C"])


@pytest.fixture
def weights():
    return np.array([0.7, 0.6, -0.3])


@pytest.fixture
def tripled():
    """Two independent assets. B's volatility tripled 20 days ago, so it has 90% of the variance."""
    values = 0.01 * np.random.default_rng(0).normal(size=(1500, 2))
    values[-20:, 1] *= 3
    return pd.DataFrame(values, pd.bdate_range("2015-01-01", periods=1500), ["A", "B"])
