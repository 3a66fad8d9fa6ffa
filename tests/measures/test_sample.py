import numpy as np
import pytest
from arch.univariate import SkewStudent
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import skvar
from skvar.measures._distributions import skewt_tail
from skvar.measures._sample import sample_tail


@pytest.mark.parametrize(
    ("x", "quantile", "var", "es"),
    [
        (-np.arange(1.0, 101), 0.07, 94, 97),
        (-np.arange(1.0, 101), 1 - 0.99, 100, 100),
        ([-4, -3, -2, -1, 0], 0.25, 3, 3.8),
        ([0] * 99 + [-10], 0.05, 0, 2),
    ],
)
def test_known_samples_in_functions_and_models(x, quantile, var, es):
    found = skvar.value_at_risk(x, quantile), skvar.expected_shortfall(x, quantile)
    assert found == pytest.approx((var, es))
    historical = skvar.forecast(skvar.HistoricalVaR(quantile=quantile), x)
    assert historical.tolist() == pytest.approx([var, es])
    constant = skvar.QuantileLinear(quantile=quantile).fit(np.ones((len(x), 1)), x)
    assert constant.predict_risk([[1.0]]).iloc[0].tolist() == pytest.approx([var, es], abs=1e-12)


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(1, 4)), min_size=1), st.floats(0.01, 0.5))
def test_weights_count_as_repeats(pairs, quantile):
    x, counts = np.array(pairs).T
    repeated = sample_tail(np.repeat(x, counts) * 1.0, quantile)
    assert sample_tail(x * 1.0, quantile, counts * 1.0) == pytest.approx(repeated)


@pytest.mark.parametrize(("quantile", "skew"), [(0.01, -0.2), (0.025, 0.0), (0.45, 0.5)])
def test_skewed_t_tail_is_the_mean_of_archs_quantiles(quantile, skew):
    def ppf(level):
        return SkewStudent().ppf(level, [5.0, skew])

    mean = integrate.quad(ppf, 0, quantile)[0] / quantile
    assert skewt_tail(quantile, 5.0, skew) == pytest.approx((ppf(quantile), mean), rel=1e-6)
