"""Published figures, and each statistic against a plain implementation of its definition."""

import itertools

import numpy as np
import pandas as pd
import pytest
from arch.univariate import backtest as arch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skvar import backtest

pytestmark = pytest.mark.filterwarnings("ignore::skvar.core._exceptions.SmallSampleWarning")


def of_hits(hit, quantile, **options):
    return backtest(-2.0 * np.asarray(hit), 1.0, quantile=quantile, **options)


def test_figures_of_tstests(data_dir):
    data = pd.read_csv(data_dir / "reference/tstests_garch_forecast.csv")
    result = backtest(data.actual, -data.derived_var05, quantile=0.05)
    published = {
        "kupiec": 0.9514,
        "independence": 0.0009,
        "conditional_coverage": 0.9522,
        "duration": 0.0821,
    }
    assert result.exceptions == 16
    assert result.tests["statistic"][list(published)].round(4).to_dict() == published


def test_dq_pvalues_of_engle_and_manganelli(data_dir):
    returns = pd.read_csv(data_dir / "reference/caviar_returns.csv")
    table = pd.read_csv(data_dir / "reference/caviar_table1_published.csv").query("model == 'AS'")
    assert len(table) == 6
    for row in table.itertuples():
        y = returns[row.asset].to_numpy()
        var = [-np.sort(y[:300])[round(300 * row.theta) - 1]]
        for last in y[:-1]:
            slope = row.beta3 if last > 0 else -row.beta4
            var.append(row.beta1 + row.beta2 * var[-1] + slope * last)
        result = backtest(y[-500:], var[-500:], quantile=row.theta, n_simulations=19)
        assert result.exceptions == round(5 * row.hits_out_pct)
        pvalue = result.tests.at["dq", "asymptotic_pvalue"]
        assert pvalue == pytest.approx(row.dq_out_p, rel=0.01, abs=1e-4)


def test_no_exception_in_a_year():
    tests = of_hits(np.zeros(250), 0.01).tests
    assert tests.at["kupiec", "statistic"] == pytest.approx(5.025, abs=5e-4)
    assert tests.at["independence", "statistic"] == 0
    # Only 7 or more exceptions are as far from the level. The chi-squared limit would reject.
    assert tests.at["kupiec", "pvalue"] == pytest.approx(0.99**250 + stats.binom.sf(6, 250, 0.01))
    assert tests.at["kupiec", "asymptotic_pvalue"] == pytest.approx(0.025, abs=1e-3)


@pytest.mark.parametrize(
    ("hit", "kupiec"),
    [
        (np.ones(250), -500 * np.log(0.01)),
        (np.arange(250) == 249, 2 * (np.log(1 / 2.5) + 249 * np.log(249 / 247.5))),
    ],
    ids=["every day", "the last day only"],
)
def test_extreme_histories(hit, kupiec):
    statistic = of_hits(hit, 0.01).tests["statistic"]
    assert statistic["kupiec"] == pytest.approx(kupiec)
    assert statistic["independence"] == 0


def test_57_exceptions_with_transitions_932_53_53_4():
    hit = np.zeros(1043)
    hit[10 + 15 * np.arange(53)] = hit[11 + 15 * np.arange(4)] = 1
    assert pd.crosstab(hit[:-1], hit[1:]).to_numpy().ravel().tolist() == [932, 53, 53, 4]
    statistic = of_hits(hit, 0.05).tests["statistic"]
    assert statistic["kupiec"] == pytest.approx(0.46147, abs=5e-6)
    assert statistic["independence"] == pytest.approx(0.25866, abs=5e-6)


@given(st.lists(st.booleans(), min_size=12, max_size=80), st.sampled_from([0.01, 0.05, 0.25]))
def test_statistics_agree_with_arch_and_with_least_squares(hit, quantile):
    hit = np.array(hit, dtype=float)
    var = 1 + 0.5 * np.random.default_rng(0).random(len(hit))
    result = backtest(-2 * hit, var, quantile=quantile, n_simulations=19)
    lags = [hit[4 - lag : -lag] for lag in range(1, 5)]
    X, centred = np.column_stack([np.ones(len(hit) - 4), var[4:], *lags]), hit[4:] - quantile
    expected = {
        "kupiec": arch.kupiec_pof(-2 * hit, var, quantile).stat,
        "independence": arch.christoffersen_independence(-2 * hit, var).stat,
        "dq": centred @ X @ np.linalg.lstsq(X, centred)[0] / (quantile * (1 - quantile)),
    }
    assert result.tests["statistic"][list(expected)].to_dict() == pytest.approx(expected, abs=1e-4)
    assert result.zone == arch.traffic_light(-2 * hit, var, quantile, len(hit)).zone


@pytest.mark.parametrize("days", [(0, 1, 2), (3, 4, 9, 11), (1, 5, 8)])
def test_independence_pvalue_equals_full_enumeration(days):
    def ratio(chosen):
        return arch.christoffersen_independence(-2.0 * np.isin(range(12), chosen), np.ones(12)).stat

    every = np.array([ratio(chosen) for chosen in itertools.combinations(range(12), len(days))])
    pvalue = of_hits(np.isin(range(12), days), 0.25).tests.at["independence", "pvalue"]
    assert pvalue == pytest.approx(np.mean(every >= ratio(days) - 1e-9))


def test_the_binomial_test_counts_both_tails():
    chances = stats.binom.pmf(np.arange(201), 200, 0.05)
    pvalue = of_hits(np.isin(range(200), [20, 70, 85, 160]), 0.05).tests.at["binomial", "pvalue"]
    assert pvalue == pytest.approx(chances[chances <= chances[4]].sum())


def test_first_failure_on_the_first_day():
    row = of_hits(np.arange(250) == 0, 0.01).tests.loc["first_failure"]
    assert row["statistic"] == pytest.approx(-2 * np.log(0.01))
    assert row["pvalue"] == pytest.approx(0.01 + 0.99**753, abs=2e-4)


def test_duration_equals_scipys_censored_fit(sample):
    loss, var, _, statistic = sample
    days = np.flatnonzero(loss > var)
    assert days[0] == 0  # so no spell comes before the first exception
    complete, censored = np.diff(days), [len(loss) - 1 - days[-1]]

    def likelihood(**fixed):
        fit = stats.weibull_min.fit(stats.CensoredData(complete, right=censored), floc=0, **fixed)
        law = stats.weibull_min(*fit)
        return law.logpdf(complete).sum() + law.logsf(censored).sum()

    assert statistic["duration"] == pytest.approx(2 * (likelihood() - likelihood(fc=1)), abs=1e-5)
