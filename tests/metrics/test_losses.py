import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import TimeSeriesSplit, cross_validate

import skvar
from skvar import metrics

NORMAL = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)


def test_pinball_is_scikit_learns(returns):
    var = returns.abs().shift(fill_value=0.01)
    expected = mean_pinball_loss(returns, -var, alpha=0.05)
    assert metrics.pinball_loss(returns, var, quantile=0.05) == pytest.approx(expected)


def test_fz0_is_least_at_the_truth_where_it_equals_log_es():
    var, es = 1.959964, 2.337803
    best = metrics.fz0_loss(NORMAL, var, es, quantile=0.025)
    assert best == pytest.approx(np.log(es), abs=1e-3)
    for a, b in [(1.1, 1), (0.9, 1), (1, 1.1), (1, 0.9)]:
        assert metrics.fz0_loss(NORMAL, a * var, b * es, quantile=0.025) > best


def test_expectile_loss_is_least_at_the_expectile():
    losses = [metrics.expectile_loss(NORMAL, e, level=0.01) for e in (-1.75, -1.71744, -1.69)]
    assert np.argmin(losses) == 1


def test_misfit_inputs_are_refused():
    with pytest.raises(ValueError, match="es > 0"):
        metrics.fz0_loss([1.0], [-1.0], [-2.0], quantile=0.01)
    with pytest.raises(ValueError, match="different indexes"):
        metrics.pinball_loss(pd.Series([1.0]), pd.Series([1.0], index=[5]), quantile=0.01)
    with pytest.raises(ValueError, match="2 rows but var has 1"):
        metrics.pinball_loss([1.0, 2.0], [1.0], quantile=0.01)


def test_scorers_read_the_level_from_the_model(returns):
    X, y = skvar.make_xy(returns)
    scoring = {"p": metrics.pinball_scorer, "f": metrics.fz0_scorer, "c": metrics.coverage_scorer}
    model = skvar.EWMAVaR(quantile=0.05)
    found = cross_validate(model, X, y, cv=TimeSeriesSplit(2, test_size=300), scoring=scoring)
    f = skvar.walk_forward(model, returns, min_train=len(returns) - 300)
    assert -found["test_p"][1] == pytest.approx(mean_pinball_loss(f.realized, -f.VaR, alpha=0.05))
    assert -found["test_f"][1] == pytest.approx(metrics.fz0_loss(*f.T.to_numpy(), quantile=0.05))
    assert -found["test_c"][1] == pytest.approx(abs((-f.realized > f.VaR).mean() - 0.05))
