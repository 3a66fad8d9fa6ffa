import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skvar


def test_features_match_pandas(returns):
    volume = pd.Series(np.arange(1.0, len(returns) + 1), returns.index)
    X = pd.DataFrame({"r": returns, "Volume": volume, "vix": 20.0})
    step = skvar.LagFeatures(
        lags=2,
        transforms=["squared", "absolute", "downside"],
        windows=[5],
        decays=[0.9],
        downside_decays=[0.8],
    )
    expected = {"return_lag0": returns}
    forms = {"squared": returns**2, "absolute": returns.abs(), "downside": (-returns).clip(lower=0)}
    for name, values in forms.items():
        expected |= {f"{name}_lag{lag}": values.shift(lag, fill_value=0) for lag in (0, 1)}
    expected["realized_vol_5"] = forms["squared"].rolling(5, min_periods=1).mean() ** 0.5
    expected["ewma_vol_0.9"] = forms["squared"].ewm(alpha=0.1).mean() ** 0.5
    expected["downside_vol_0.8"] = (forms["downside"] ** 2).ewm(alpha=0.2).mean() ** 0.5
    expected["log_Volume"] = np.log(volume)
    expected["log_Volume_change"] = np.log(volume).diff().fillna(0)
    expected = pd.DataFrame(expected).assign(vix=20.0)
    pd.testing.assert_frame_equal(step.fit_transform(X), expected)
    pd.testing.assert_frame_equal(step.fit(X[:900]).transform(X[900:]), expected[900:])
    assert step.get_feature_names_out().tolist() == expected.columns.tolist()


def test_an_unreported_volume_keeps_the_last():
    X = pd.DataFrame({"r": [1.0, 2, 3], "v": [np.e, 0, np.e**3]})
    features = skvar.LagFeatures(volume="v").fit_transform(X)
    assert_allclose(features[["log_v", "log_v_change"]], [[1, 0], [1, 0], [3, 2]])
    with pytest.raises(ValueError, match="volume='w'"):
        skvar.LagFeatures(volume="w").fit(X)
