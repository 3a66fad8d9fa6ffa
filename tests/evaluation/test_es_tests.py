"""Each statistic against a plain implementation of its definition."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import QuantileRegressor

from skvar import backtest


def test_shortfall_statistics_follow_their_definitions(sample):
    loss, var, es, statistic = sample
    hit = loss > var
    V = np.column_stack([0.05 - hit, var - es + hit * (loss - var) / 0.05])
    assert statistic["acerbi_szekely"] == pytest.approx(1 - np.mean(loss * hit / es) / 0.05)
    assert statistic["acerbi_szekely_z1"] == pytest.approx(1 - np.mean((loss / es)[hit]))
    realised_es = var + np.maximum(loss - var, 0) / 0.05
    assert statistic["minimally_biased"] == pytest.approx(np.mean((es - realised_es) / es))
    assert statistic["mcneil_frey"] == pytest.approx(stats.ttest_1samp((loss / es)[hit], 1)[0])
    assert statistic["nolde_ziegel"] == pytest.approx(V.sum(0) @ np.linalg.solve(V.T @ V, V.sum(0)))


@pytest.mark.parametrize(("excess", "shape"), [(4.0, 0.3), (0.8, -0.15)])
def test_the_pvalue_of_one_exception_is_that_of_the_kinder_pareto_tail(excess, shape):
    realized = np.where(np.arange(100) == 50, -1.0 - excess, 0.0)
    tests = backtest(realized, 1.0, 2.0, quantile=0.01, n_simulations=19_999).tests
    expected = stats.genpareto.sf(excess, shape, scale=1 - shape)
    assert tests.at["acerbi_szekely_z1", "pvalue"] == pytest.approx(expected, rel=0.12)


def test_the_pvalue_of_the_e_backtest_is_villes_bound():
    realized = np.where(np.arange(60) % 10 == 5, -2.0, 0.0)
    row = backtest(realized, 1.0, 1.5, quantile=0.05, n_simulations=199).tests.loc["e_backtest"]
    assert row["statistic"] > 2
    assert row["pvalue"] == pytest.approx(1 / row["statistic"])


def test_the_wald_tests_catch_a_year_of_forecasts_that_are_40_percent_too_low():
    for realized in np.random.default_rng(0).normal(size=(4, 250)):
        tests = backtest(realized, 0.6 * 1.96, 0.6 * 2.338, quantile=0.025).tests
        assert set(tests.loc[["nolde_ziegel", "bayer_dimitriadis"], "result"]) == {"reject"}
        assert "understated" in tests.at["nolde_ziegel", "verdict"]
        assert "too low" in tests.at["bayer_dimitriadis", "verdict"]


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
