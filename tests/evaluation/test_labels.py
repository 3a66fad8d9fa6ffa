"""The label on each exception."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skvar import backtest

DAYS = pd.bdate_range("2020-01-06", periods=200)  # from a Monday
HITS = [50, 55, 61, 172]
REALIZED = pd.Series(np.where(np.arange(200) < 140, 0.9, 0.1), DAYS)
REALIZED.iloc[HITS] = [-3.0, -2.5, -2.5, -6.0]


def labels(realized=REALIZED, es=3.0, **options):
    return backtest(realized, 2.0, es, quantile=0.025, n_simulations=199, **options).labels


def test_size_and_circumstances():
    found = labels()
    assert found.index.equals(DAYS[HITS])
    assert found["VaR_ratio"].tolist() == [1.5, 1.25, 1.25, 3]
    assert found["ES_ratio"].iloc[[0, 3]].tolist() == [1, 2]
    assert found["cluster"].tolist() == [True, True, False, False]
    assert found["after_break"].tolist() == [True, True, False, False]
    assert found["calm"].tolist() == [False, False, False, True]
    expected = 0.025 * stats.genpareto.sf([1, 0.5, 0.5, 4], 0.3, scale=0.7)
    np.testing.assert_allclose(found["probability"], expected)


def test_the_probability_is_the_models_own_if_it_has_one():
    found = labels(pit=stats.norm.cdf(REALIZED))
    np.testing.assert_allclose(found["probability"], stats.norm.cdf(REALIZED.iloc[HITS]))
    assert set(found["probability_from"]) == {"pit"}
    assert labels(es=None)["probability"].isna().all()


def test_outcomes_that_overlap_are_no_cluster():
    assert labels(es=None, horizon=7)["cluster"].tolist() == [True, False, True, False]


def test_the_assets_behind_each_loss():
    assets = pd.DataFrame({"A": 1.5 * REALIZED, "B": -REALIZED, "C": -0.25 * REALIZED})
    fixed = labels(asset_returns=assets, weights={"A": 0.5, "B": -0.5, "C": 1.0})
    assert fixed["assets"].iloc[0] == pytest.approx({"A": 0.75, "B": 0.5})
    # A trade at the close of the first exception acts from the next day.
    dated = pd.DataFrame({"A": [2 / 3, 0], "B": [0, -1]}, index=DAYS[[0, 50]])
    assert labels(asset_returns=assets, weights=dated)["assets"].tolist()[:2] == [
        {"A": 1},
        {"B": 1},
    ]
    with pytest.raises(ValueError, match="no row"):
        labels(asset_returns=assets[:100], weights=[1, 1, 1])


def test_labels_reach_json_and_a_result_pickled_without_them_still_works():
    result = backtest(REALIZED, 2.0, 3.0, quantile=0.025, n_simulations=199)
    assert json.loads(json.dumps(result.to_dict()))["labels"][0]["when"] == "2020-03-16"
    for added in ("labels", "pnl", "other"):
        del vars(result)[added]
    old = pickle.loads(pickle.dumps(result))
    assert (old.to_dict()["labels"], old.missing) == ([], [])
    assert "4 exceptions" in str(old)
