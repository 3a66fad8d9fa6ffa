"""Each statistic against a plain implementation of its definition."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import QuantileRegressor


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
