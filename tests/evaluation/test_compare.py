import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import mean_pinball_loss

from skvar import compare
from skvar.core._exceptions import DataWarning, SmallSampleWarning

SIGMA = np.exp(0.6 * np.sin(np.arange(1500) / 40))
REALIZED = SIGMA * np.random.default_rng(0).normal(size=1500)


def frame(scale):
    columns = {"realized": REALIZED, "VaR": 1.645 * scale, "ES": 2.063 * scale}
    return pd.DataFrame(columns, index=pd.bdate_range("2010-01-01", periods=1500))


@pytest.fixture(scope="module")
def result():
    models = {"flat": frame(1.2), "true": frame(SIGMA), "late": frame(2 * SIGMA).iloc[100:]}
    return compare(models, quantile=0.05)


def test_the_true_model_wins_on_the_common_dates(result):
    table = result.table
    assert (result.best, result.baseline) == ("true", "flat")
    assert (table["days"] == 1400).all()
    pinball = mean_pinball_loss(REALIZED[100:], -1.645 * SIGMA[100:], alpha=0.05)
    assert table.at["true", "pinball"] == pytest.approx(pinball)
    assert table.at["true", "skill"] == pytest.approx(1 - pinball / table.at["flat", "pinball"])
    assert table["fz0"].idxmin() == "true"
    assert list(table.index[table["in_mcs"]]) == ["true"]


def test_diebold_mariano_follows_its_definition(result):
    gap = (result.losses["pinball"]["true"] - result.losses["pinball"]["flat"]).to_numpy()
    n, centred = len(gap), gap - gap.mean()
    covariances = [(1 - lag / 13) * centred[lag:] @ centred[:-lag] for lag in range(1, 13)]
    statistic = gap.sum() / np.sqrt(centred @ centred + 2 * sum(covariances)) * np.sqrt(1 - 1 / n)
    expected = (statistic, 2 * stats.t.cdf(statistic, n - 1))
    assert result.diebold_mariano("true", "flat") == pytest.approx(expected)
    assert result.diebold_mariano("flat", "true").statistic == pytest.approx(-statistic)
    assert result.table.at["true", "dm_pvalue"] == pytest.approx(expected[1])


def test_diebold_mariano_allows_for_overlap():
    models = {"flat": frame(1.2)[:600], "true": frame(SIGMA)[:600]}
    result, n, h = compare(models, quantile=0.05, horizon=21), 600, 21
    gap = (result.losses["pinball"]["true"] - result.losses["pinball"]["flat"]).to_numpy()
    centred = gap - gap.mean()
    covariances = [(1 - lag / 41) * centred[lag:] @ centred[:-lag] for lag in range(1, 41)]
    harvey = np.sqrt((n + 1 - 2 * h + h * (h - 1) / n) / n)
    statistic = harvey * gap.sum() / np.sqrt(centred @ centred + 2 * sum(covariances))
    assert result.diebold_mariano("true", "flat").statistic == pytest.approx(statistic)


def test_rows_without_a_var_are_left_out_and_named():
    gappy = frame(1.0)[:100]
    gappy.loc["2010-01-05", "VaR"] = np.nan
    with pytest.warns(DataWarning, match="leaves out 1 of the rows.*2010-01-05"):
        assert compare({"a": gappy}, quantile=0.05).table.at["a", "days"] == 99


def test_murphy_curves_integrate_to_the_pinball_loss(result):
    scores, pinball = result.murphy(points=2000), result.table["pinball"]
    area = np.trapezoid(scores["flat"] - scores["true"], scores.index)
    assert area == pytest.approx(pinball["flat"] - pinball["true"], rel=0.01)


def test_murphy_curves_of_es_integrate_to_fz0(result):
    scores, fz0 = result.murphy("ES", points=2000).query("threshold > 0.5"), result.table["fz0"]
    gap, top = scores["flat"] - scores["true"], scores.index[-1]
    area = np.trapezoid(gap / scores.index**2, scores.index) + gap.iloc[-1] / top
    assert area == pytest.approx(fz0["flat"] - fz0["true"], rel=0.01)


@pytest.mark.filterwarnings("error")
def test_twins_a_lone_model_and_missing_es():
    twins = {"a": frame(SIGMA), "b": frame(SIGMA).drop(columns="ES"), "c": frame(3.0)}
    table = compare(twins, quantile=0.05).table
    assert table["in_mcs"].to_dict() == {"a": True, "b": True, "c": False}
    assert table.at["b", "dm_pvalue"] == 1
    assert np.isnan(table.at["b", "fz0"])
    assert compare({"a": frame(1.0)}, quantile=0.05).table.at["a", "in_mcs"]
    with pytest.raises(ValueError, match=r"\['b'\] lack"):
        compare(twins, quantile=0.05, loss="fz0")


def test_models_that_differ_by_a_constant_loss():
    quiet = frame(1.0).assign(realized=0.0)
    table = compare({"a": quiet, "b": 2 * quiet, "c": 3 * quiet}, quantile=0.05).table
    assert table["in_mcs"].to_dict() == {"a": True, "b": False, "c": False}


def test_two_independent_periods_exclude_no_model():
    with pytest.warns(SmallSampleWarning, match="cannot tell models apart"):
        result = compare({"a": frame(1.0)[:15], "b": frame(9.0)[:15]}, quantile=0.05, horizon=10)
    assert result.table["in_mcs"].all()


def test_level_and_horizon_come_from_walk_forward():
    noted = frame(1.0)
    noted.attrs = {"quantile": 0.05, "horizon": 10}
    assert compare({"a": noted}, quantile=0.05).horizon == 10
    with pytest.raises(ValueError, match=r"forecast at quantile=0\.05"):
        compare({"a": noted}, quantile=0.01)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (100 * frame(1.0), "realized values differ at 2010-01-01"),
        (frame(-1.0), "change its sign"),
        (frame(1.0).assign(ES=-2.0), "ES of 'b' is mostly negative"),
        (frame(1.0).iloc[:3], "share 3 dates"),
        (frame(np.nan), "share 0 dates"),
        (frame(1.0).assign(ES=np.nan), "ES of 'b' contains NaN"),
        (frame(1.0)["VaR"], "DataFrame with realized and VaR"),
    ],
)
def test_bad_input_is_refused(other, message):
    with pytest.raises(ValueError, match=message):
        compare({"a": frame(1.0), "b": other}, quantile=0.05)
