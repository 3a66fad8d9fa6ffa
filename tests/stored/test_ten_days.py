"""Ten-day models of release 0.1.0 keep the rule and the sum that they had then.

`ten_days.pickle.xz` holds that release's models, fitted on the first 300 returns of the sample,
each with its forecasts for rows 290 to 329. Never rewrite it.
"""

import lzma
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import skvar


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_they_give_their_old_numbers():
    path = Path(__file__).with_name("release_0.1.0") / "ten_days.pickle.xz"
    stored = pickle.loads(lzma.decompress(path.read_bytes()))
    returns = skvar.to_returns(skvar.data.load_sp500().iloc[:331])
    assert len(stored) == 7
    for model, numbers in stored:
        assert_allclose(model.predict_risk(returns[290:]), numbers, 1e-8, err_msg=repr(model))
