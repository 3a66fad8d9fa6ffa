import numpy as np
import pytest
from scipy import stats

from skvar import ExtremeValueVaR, SkvarWarning, forecast, make_xy, value_at_risk
from skvar.measures import peaks_over_threshold, weissman

METHODS = ["gpd", "weissman", "expectile"]


def risk(returns, **options):
    model = ExtremeValueVaR(**options).fit(*make_xy(returns))
    return model.predict_risk(np.zeros((1, 1))).to_numpy()[0]


def test_equals_the_plain_functions(returns):
    x = returns.to_numpy()
    for method, tail in [("gpd", peaks_over_threshold(-x)), ("weissman", weissman(-x, 45))]:
        assert risk(x, method=method) == pytest.approx(
            [tail.value_at_risk(), tail.expected_shortfall()]
        )


@pytest.mark.parametrize("method", METHODS)
def test_recovers_a_far_tail(method):
    law = stats.t(3)
    x = np.random.default_rng(0).permutation(law.ppf((np.arange(50_000) + 0.5) / 50_000))
    bound = law.ppf(1e-4)
    assert risk(x, quantile=1e-4, method=method, tail_fraction=0.005) == pytest.approx(
        [-bound, -law.expect(ub=bound) / 1e-4], rel=0.07
    )


@pytest.mark.filterwarnings("ignore::skvar.SkvarWarning")
@pytest.mark.parametrize("method", METHODS)
def test_tail_and_body_make_one_distribution(returns, method):
    x = returns.to_numpy()[:500]
    levels = (np.arange(100) + 0.5) / 500
    var, es = np.transpose([risk(x, quantile=level, method=method) for level in levels])
    assert (np.diff(var) <= 0).all()
    assert var[-1] == value_at_risk(x, levels[-1])
    area = levels[-1] * es[-1] - levels[4] * es[4]
    assert area == pytest.approx(np.trapezoid(var[4:], levels[4:]), rel=1e-3)


def test_upper_quantile_mirrors_the_lower(returns):
    X, y = make_xy(returns)
    upper = ExtremeValueVaR(quantile=0.99).fit(X, y).predict(X)
    assert upper == pytest.approx(-ExtremeValueVaR().fit(-X, -y).predict(-X))


def test_no_finite_mean():
    X, y = make_xy(-stats.pareto(0.6).rvs(3000, random_state=0))
    for method in ("gpd", "weissman"):
        model = ExtremeValueVaR(method=method).fit(X, y)
        assert (model.predict(X) < -500).all()
        with pytest.raises(ValueError, match="no finite mean"):
            model.predict_risk(X)
    with pytest.raises(ValueError, match="no finite mean"):
        ExtremeValueVaR(method="expectile").fit(X, y)


@pytest.mark.parametrize("method", METHODS)
def test_too_few_losses_fall_back_on_the_sample(method):
    with pytest.warns(SkvarWarning, match="Too few losses"):
        result = forecast(ExtremeValueVaR(quantile=0.05, method=method), [0.0] * 99 + [-10.0])
    assert [result["VaR"], result["ES"]] == pytest.approx([0, 2])
