import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from skvar import ParametricVaR, SkvarWarning, forecast, make_xy
from skvar.solvers._rolling import rolling_moments


def risk(returns, **options):
    return ParametricVaR(**options).fit(*make_xy(returns)).predict_risk(returns)


@given(st.integers(2, 70), st.integers(0, 100))
def test_rolling_moments_match_scipy(window, seed):
    x = 5 + np.random.default_rng(seed).standard_t(3, 60)
    moments = rolling_moments(x, window)
    for end in (2, 37, 60):
        part = x[:end][-window:]
        expected = [part.mean(), part.std(ddof=1), stats.skew(part), stats.kurtosis(part)]
        assert moments[:, end - 1] == pytest.approx(expected, abs=1e-8)


def test_a_crash_leaves_no_trace_once_out_of_the_window(returns):
    crashed = returns.copy()
    crashed.iloc[100] = -1e9
    before, after = (risk(x, distribution="cornish_fisher")[350:] for x in (returns, crashed))
    pd.testing.assert_frame_equal(before, after, check_exact=True)


@pytest.mark.parametrize("window", [100, None])
def test_normal_matches_pandas(returns, window):
    windows = returns.rolling(window or len(returns), min_periods=2)
    expected = -windows.mean() - stats.norm.ppf(0.01) * windows.std()
    np.testing.assert_allclose(risk(returns, window=window, mean="estimated").VaR[1:], expected[1:])


def test_horizon_scales_the_mean_by_time_and_the_rest_by_its_root(returns):
    recent = returns[-250:]
    expected = -10 * recent.mean() - np.sqrt(10) * stats.norm.ppf(0.01) * recent.std()
    result = forecast(ParametricVaR(mean="estimated"), returns, horizon=10)
    assert result["VaR"] == pytest.approx(expected)


def test_t_keeps_the_standard_deviation(returns):
    expected = -stats.t.ppf(0.01, 4) * np.sqrt(2 / 4) * returns[-250:].std()
    assert risk(returns, distribution="t", dof=4).VaR.iloc[-1] == pytest.approx(expected)


def test_degrees_of_freedom_are_recovered():
    rng, model = np.random.default_rng(0), ParametricVaR(distribution="t", window=None)
    assert model.fit(*make_xy(rng.standard_t(5, 50_000))).dof_ == pytest.approx(5, rel=0.08)
    assert model.fit(*make_xy(rng.uniform(-1, 1, 2000))).dof_ == 500


@pytest.mark.filterwarnings("ignore::skvar.SkvarWarning")
@pytest.mark.parametrize("distribution", ["normal", "t", "cornish_fisher"])
def test_es_is_the_mean_of_the_models_own_vars(returns, distribution):
    X, y = make_xy(returns[:300].to_numpy())
    model = ParametricVaR(distribution=distribution).fit(X, y)
    es = model.predict_risk(X).ES.iloc[-1]
    area, _ = integrate.fixed_quad(
        np.vectorize(lambda u: -4 * u**3 * model.set_params(quantile=0.01 * u**4).predict(X)[-1]),
        0.01,
        1,
        n=20,
    )
    assert es == pytest.approx(area, rel=1e-4)


def test_cornish_fisher_matches_the_textbook(returns):
    recent, z = returns[-250:], stats.norm.ppf(0.01)
    s, k = stats.skew(recent), stats.kurtosis(recent)
    z += (z**2 - 1) * s / 6 + (z**3 - 3 * z) * k / 24 - (2 * z**3 - 5 * z) * s**2 / 36
    var = risk(returns, distribution="cornish_fisher").VaR.iloc[-1]
    assert var == pytest.approx(-z * recent.std())


def test_cornish_fisher_warns_when_it_breaks_down():
    with pytest.warns(SkvarWarning, match="too high a kurtosis"):
        forecast(ParametricVaR(distribution="cornish_fisher"), [0.0] * 499 + [-10.0])
