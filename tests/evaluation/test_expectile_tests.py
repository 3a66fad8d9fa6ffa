"""The calibration test, on forecasts whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from skvar import backtest, expectile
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


def test_a_quiet_spell_is_judged_against_a_heavy_tail():
    def statistics(outcomes, forecast):
        gap = outcomes - forecast
        values = np.abs(0.01 - (gap < 0)) * gap
        return values.sum(axis=-1) / np.linalg.norm(values, axis=-1)

    true = expectile(stats.t(3), 0.01)
    histories = np.random.default_rng(0).standard_t(3, (4000, 250))
    unusual = histories[statistics(histories, true).argsort()[-400]]
    # One correct history in ten is this quiet. A thin tail would make it look far rarer.
    assert backtest_expectile(unusual, true, level=0.01)["pvalue"] == pytest.approx(0.2, abs=0.05)
