import numpy as np
import pytest
from numpy.testing import assert_allclose

import skvar
from experiments.support import panel
from experiments.training.pooled_fit import fit_pooled
from skvar.solvers import _pooled


@pytest.mark.usefixtures("data_dir")
def test_the_pooled_coefficients_are_those_of_their_script():
    weights, *shape = fit_pooled(returns.to_numpy() for returns in panel().values())
    assert_allclose(weights, _pooled.WEIGHTS, rtol=5e-3)
    assert_allclose(shape, [_pooled.SHOCK_DOF, _pooled.SHOCK_SPREAD], rtol=5e-3)


@pytest.mark.parametrize("drift", [-1.0, 0.0, 4.0])
def test_a_series_unlike_any_market_overrules_the_pooled_multiple(drift):
    noise = drift + np.random.default_rng(0).normal(size=6000)
    f = skvar.walk_forward(skvar.PooledVaR(quantile=0.025), noise, min_train=2000, refit_every=1000)
    assert 0.012 < (-f.realized > f.VaR).mean() < 0.04
