"""The tests on probability transforms, against published figures."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skvar import backtest


def test_figures_of_tstests(data_dir):
    data = pd.read_csv(data_dir / "reference/tstests_garch_forecast.csv")
    result = backtest(data.actual, -data.derived_var05, quantile=0.05, pit=data.derived_pit)
    published = {
        "du_escanciano": 0.0277,
        "du_escanciano_conditional": 2.7680,
        "berkowitz": 3.2655,
    }
    assert result.exceptions == 16
    assert result.tests["statistic"][list(published)].round(4).to_dict() == published


def test_textbook_pvalues_follow_their_limits():
    realized = np.random.default_rng(4).normal(size=200)
    pit = stats.norm.cdf(realized)
    tests = backtest(realized, 0.8416, quantile=0.2, pit=pit, n_simulations=199).tests
    # A cumulative violation is uniform with chance 0.2, else 0.
    error = np.sqrt((0.2 / 3 - 0.1**2) / 200)
    distance = abs(np.maximum(1 - pit / 0.2, 0).mean() - 0.1)
    expected = {
        "du_escanciano": 2 * stats.norm.sf(distance / error),
        "du_escanciano_conditional": stats.chi2.sf(tests.statistic.du_escanciano_conditional, 4),
        "berkowitz": stats.chi2.sf(tests.statistic.berkowitz, 3),
    }
    assert tests["asymptotic_pvalue"][list(expected)].to_dict() == pytest.approx(expected)
    assert tests.at["berkowitz", "pvalue"] == pytest.approx(expected["berkowitz"])
