import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skvar
from tests.support import garch_returns


@pytest.mark.parametrize("horizon", [1, 3])
def test_conformal_steps_by_hand(returns, horizon):
    X, y = skvar.make_xy(returns, horizon=horizon)
    inner = skvar.EWMAVaR(quantile=0.05, horizon=horizon)
    base = -inner.fit(X, y).predict(X)
    level, var = 0.0, base.copy()
    for row in range(500 + horizon, len(base)):
        level += 0.1 / horizon * ((-y.iloc[row - horizon] > var[row - horizon]) - 0.05)
        var[row] *= np.exp(level)
    model = skvar.ConformalVaR(inner, rate=0.1, horizon=horizon).fit(X[:1000], y[:1000])
    assert_allclose(-model.predict(X[1000:]), var[1000:])


def test_conformal_mends_the_coverage_of_a_thin_tail():
    returns = garch_returns(12_000, dof=4)
    models = skvar.EWMAVaR(), skvar.ConformalVaR(skvar.EWMAVaR())
    walks = [skvar.walk_forward(model, returns, refit_every=4000) for model in models]
    plain, mended = (stats.binomtest((-f.realized > f.VaR).sum(), len(f), 0.01) for f in walks)
    assert plain.pvalue < 1e-6
    assert mended.pvalue > 0.05
