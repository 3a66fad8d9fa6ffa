import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from skvar.measures import rockafellar_uryasev


@given(st.lists(st.integers(-50, 50), min_size=1, max_size=40), st.sampled_from([0.05, 0.25, 0.5]))
def test_minimises_the_objective_on_a_sample(x, quantile):
    def objective(v):
        return v + np.maximum(-np.array(x) - v, 0).mean() / quantile

    var, es = rockafellar_uryasev(x, quantile)
    assert es == pytest.approx(min(objective(-value) for value in x), abs=1e-9)
    assert objective(var) == pytest.approx(es, abs=1e-9)


def test_minimises_the_objective_on_scipys_kernel_density():
    x = np.random.default_rng(0).standard_t(4, 200)
    density = stats.gaussian_kde(-x, "silverman")

    def objective(v):
        return v + integrate.quad(lambda loss: (loss - v) * density(loss)[0], v, 20)[0] / 0.05

    best = optimize.minimize_scalar(objective, (1, 3), tol=1e-6)
    result = rockafellar_uryasev(x, 0.05, kernel=True)
    assert result.tolist() == pytest.approx([best.x, best.fun], rel=1e-5)


@pytest.mark.parametrize("scale", [1e-4, 1e6])
def test_kernel_scales(returns, scale):
    assert (rockafellar_uryasev(scale * returns, kernel=True) / scale).tolist() == pytest.approx(
        rockafellar_uryasev(returns, kernel=True).tolist(), rel=1e-10
    )


def test_constant_sample():
    assert rockafellar_uryasev(np.zeros(500), kernel=True).tolist() == [0, 0]
    smoothed = rockafellar_uryasev([0.0], kernel=True, bandwidth=1)
    assert smoothed.tolist() == pytest.approx([2.326348, 2.665214])


@pytest.mark.parametrize(
    "options", [{"bandwidth": 1}, {"kernel": True, "bandwidth": 0}, {"kernel": "box"}]
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=r"kernel|bandwidth"):
        rockafellar_uryasev([1, 2, 3], **options)
