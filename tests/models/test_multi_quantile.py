import numpy as np
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skvar


def test_levels_never_cross(returns):
    inner = make_pipeline(skvar.LagFeatures(lags=8), skvar.QuantileLinear())
    model = skvar.MultiQuantile(inner, quantiles=[0.025, 0.05, 0.01]).fit(*skvar.make_xy(returns))
    raw = np.array([member.predict(returns) for member in model.estimators_])
    assert (raw[2] > raw[0]).any()
    risk = skvar.predict_risk(model, returns)
    for measure in ("VaR", "ES"):
        assert (np.diff(risk[measure][[0.05, 0.025, 0.01]]) >= 0).all()
    assert (risk["ES"] >= risk["VaR"]).all(axis=None)
    assert_allclose(risk["VaR"], -model.predict(returns))
    walked = skvar.walk_forward(model, returns, refit_every=500)
    assert walked["VaR"].columns.tolist() == [0.025, 0.05, 0.01]
