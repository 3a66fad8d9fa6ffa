"""The calibration test, on forecasts whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from skvar import backtest
from skvar.evaluation import backtest_expectile


def test_expectile_calibration_and_score():
    realized = np.random.default_rng(0).normal(size=2000)
    right, wrong = (backtest_expectile(realized, e, level=0.01) for e in (-1.71744, -2.3))
    assert (right["result"], wrong["result"]) == ("pass", "reject")
    assert "below" in wrong["verdict"]
    assert right["score"] < wrong["score"]
    own = backtest_expectile(realized, stats.expectile(realized, 0.01), level=0.01)
    assert own["statistic"] == pytest.approx(0, abs=1e-8)
    table = backtest(realized, 2.33, quantile=0.01, expectile=-2.3, expectile_level=0.01)
    assert table.tests.at["expectile_calibration", "statistic"] == wrong["statistic"]
    assert table.tests.at["expectile_calibration", "result"] == wrong["result"] == "reject"
    assert table.scores["expectile"] == wrong["score"]
