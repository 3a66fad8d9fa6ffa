"""`skvar backtest` from Python."""

import numpy as np
import pandas as pd
import pytest

from skvar import backtest
from skvar.core._exceptions import DataWarning
from skvar.evaluation import backtest_file

PNL = np.random.default_rng(0).normal(size=600)
TABLE = pd.DataFrame({"pnl": PNL, "low VaR 95": 1.0, "right VaR 95": -1.645, "VaR 99": 2.33})


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("forecasts") / "desk.csv"
    TABLE.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def result(path):
    with pytest.warns(DataWarning) as caught:
        result = backtest_file(path)
    assert [str(warning.message) for warning in caught] == result.warnings
    return result


def test_each_model_is_tested_at_its_own_level(result):
    for name, var, quantile in [("right VaR 95", 1.645, 0.05), ("VaR 99", 2.33, 0.01)]:
        expected = backtest(PNL, var, quantile=quantile).tests
        pd.testing.assert_frame_equal(result.results[name].tests, expected)


def test_only_the_most_common_level_is_ranked(result):
    assert [row["name"] for row in result.to_dict()["comparison"]] == ["right VaR 95", "low VaR 95"]
    assert result.champion == "right VaR 95"
    assert "sign was changed" in result.warnings[0]
    assert "['VaR 99'] are at other levels" in result.warnings[1]


def test_rejections_by_status_or_by_test(result):
    assert result.rejected() == result.rejected("kupiec") == ["low VaR 95"]
    assert result.rejected(["independence"]) == result.rejected([]) == []
    with pytest.raises(ValueError, match=r"\['berkowitz'\].*gives kupiec"):
        result.rejected(["berkowitz"])


@pytest.mark.filterwarnings("error")
def test_options_reach_the_reader_and_the_tests(path):
    result = backtest_file(path, quantile=0.01, significance=0.1)
    assert (list(result.results), result.comparison) == (["VaR 99"], None)
    assert result.results["VaR 99"].significance == 0.1
