"""Published figures, and each statistic against a plain implementation of its definition."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.univariate import backtest as arch
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from sklearn.linear_model import QuantileRegressor

from skvar import backtest
from skvar.evaluation import backtest_expectile
from skvar.evaluation._monte_carlo import shuffled_hits
from skvar.measures._distributions import normal_tail

pytestmark = pytest.mark.filterwarnings("ignore::skvar.core._exceptions.SmallSampleWarning")


def of_hits(hit, quantile, **options):
    return backtest(-2.0 * np.asarray(hit), 1.0, quantile=quantile, **options)


@pytest.fixture(scope="module")
def sample():
    """Forecasts at 5% that are somewhat too low, and their table of tests."""
    rng = np.random.default_rng(3)
    sigma = np.exp(0.4 * np.sin(np.arange(600) / 30))
    var, es = (-sigma * value for value in normal_tail(0.05))
    loss = sigma * rng.standard_t(6, 600)
    return loss, var, es, backtest(-loss, var, es, quantile=0.05).tests["statistic"]


def test_figures_of_tstests(data_dir):
    data = pd.read_csv(data_dir / "reference/tstests_garch_forecast.csv")
    result = backtest(data.actual, -data.derived_var05, quantile=0.05, pit=data.derived_pit)
    published = {
        "kupiec": 0.9514,
        "independence": 0.0009,
        "conditional_coverage": 0.9522,
        "duration": 0.0821,
        "du_escanciano": 0.0277,
        "du_escanciano_conditional": 2.7680,
        "berkowitz": 3.2655,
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


@pytest.mark.parametrize(
    ("count", "zone", "multiplier"),
    [
        (0, "green", 3),
        (4, "green", 3),
        (5, "yellow", 3.4),
        (6, "yellow", 3.5),
        (7, "yellow", 3.65),
        (8, "yellow", 3.75),
        (9, "yellow", 3.85),
        (10, "red", 4),
        (30, "red", 4),
    ],
)
def test_basel_table_on_the_last_250_days(count, zone, multiplier):
    result = of_hits(np.r_[np.ones(20), np.arange(250) < count], 1 - 0.99, n_simulations=19)
    assert (result.zone, result.multiplier) == (zone, multiplier)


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


def test_shuffled_histories_are_equally_likely():
    hits = shuffled_hits(6, 3, 20_000, np.random.default_rng(0))
    placements, counts = np.unique(hits, axis=0, return_counts=True)
    assert list(map(tuple, placements)) == list(itertools.combinations(range(6), 3))
    assert stats.chisquare(counts).pvalue > 0.01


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


def test_shortfall_statistics_follow_their_definitions(sample):
    loss, var, es, statistic = sample
    hit = loss > var
    V = np.column_stack([0.05 - hit, var - es + hit * (loss - var) / 0.05])
    assert statistic["acerbi_szekely"] == pytest.approx(1 - np.mean(loss * hit / es) / 0.05)
    assert statistic["mcneil_frey"] == pytest.approx(stats.ttest_1samp((loss / es)[hit], 1)[0])
    assert statistic["nolde_ziegel"] == pytest.approx(V.sum(0) @ np.linalg.solve(V.T @ V, V.sum(0)))


def test_es_regression_equals_a_linear_programme_then_weighted_least_squares(sample):
    loss, _, es, statistic = sample
    line = QuantileRegressor(quantile=0.95, alpha=0).fit(es[:, None], loss, sample_weight=1 / es)
    bound = line.predict(es[:, None])
    fit = sm.WLS(bound + np.maximum(loss - bound, 0) / 0.05, sm.add_constant(es), 1 / es**2).fit()
    gap = fit.params - [0, 1]
    wald = gap @ np.linalg.solve(fit.cov_params(), gap) * fit.nobs / fit.df_resid
    assert statistic["bayer_dimitriadis"] == pytest.approx(wald, rel=1e-6)


def test_e_process_equals_a_day_by_day_bet(sample):
    loss, var, es, statistic = sample

    def e_value(loss, var, es):
        return np.maximum(loss - var, 0) / (0.05 * (es - var))

    wealth, peak = np.ones(2), 1.0
    for day in range(1, len(loss)):
        past = slice(max(day - 500, 0), day)
        gains = np.array([e_value(loss[past], var[at], es[at]) - 1 for at in (past, day)])
        stakes = np.clip(gains.sum(axis=1) / (gains**2).sum(axis=1), 0, 0.5)
        wealth *= 1 + stakes * (e_value(loss[day], var[day], es[day]) - 1)
        peak = max(peak, wealth.mean())
    assert peak > 5
    assert statistic["e_backtest"] == pytest.approx(peak)


def test_simulated_pvalues_approach_their_limits():
    realized = np.random.default_rng(5).normal(size=6000)
    var, es = -np.array(normal_tail(0.1))
    tests = backtest(realized, var, es, quantile=0.1, pit=special.ndtr(realized)).tests
    # Neither of these has a chi-squared limit: one wait is one draw, and waits are whole days.
    both = tests.dropna(subset="asymptotic_pvalue").drop(["first_failure", "duration"])
    assert len(both) == 10
    np.testing.assert_allclose(both["pvalue"], both["asymptotic_pvalue"], atol=0.04)


def test_expectile_calibration_and_score():
    realized = np.random.default_rng(0).normal(size=2000)
    right, wrong = (backtest_expectile(realized, e, level=0.01) for e in (-1.71744, -2.3))
    assert (right["result"], wrong["result"]) == ("pass", "reject")
    assert "below" in wrong["verdict"]
    assert right["score"] < wrong["score"]
    own = backtest_expectile(realized, stats.expectile(realized, 0.01), level=0.01)
    assert own["statistic"] == pytest.approx(0, abs=1e-8)
    table = backtest(realized, 2.33, quantile=0.01, expectile=-2.3, expectile_level=0.01)
    assert table.tests.at["expectile_calibration", "pvalue"] == wrong["pvalue"]
    assert table.scores["expectile"] == wrong["score"]
