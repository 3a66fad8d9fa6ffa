"""check_risk_estimator passes sound models, and names the fault of broken ones."""

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.pipeline import make_pipeline

import skvar
from skvar.base import ReturnsEstimator, RiskEstimator
from skvar.testing import check_risk_estimator


class Sound(ReturnsEstimator):
    """A normal distribution with the volatility of the latest returns."""

    def __init__(self, *, quantile=0.01, horizon=1, window=50):
        self.quantile = quantile
        self.horizon = horizon
        self.window = window

    def _fit(self, rows, y):
        self.z_ = norm.ppf(self.quantile)

    def _volatility(self, rows):
        squares = self._returns(rows, self.window) ** 2
        sums = np.convolve(squares, np.ones(self.window))[: len(squares)]
        return np.sqrt(self.horizon * sums / self.window)[-len(rows) :]

    def _predict_tail(self, rows):
        volatility = self._volatility(rows)
        return self.z_ * volatility, -norm.pdf(self.z_) / self.quantile * volatility


class Regression(RiskEstimator):
    """Draws its rows at random, so it passes only if the checks seed it."""

    def __init__(self, *, quantile=0.01, random_state=None):
        self.quantile = quantile
        self.random_state = random_state

    def fit(self, X, y):
        _, y = self._start_fit(X, y)
        drawn = np.random.default_rng(self.random_state).choice(y, 5000)
        self.bound_ = np.quantile(drawn, self.quantile)
        self.tail_mean_ = drawn[drawn <= self.bound_].mean()
        return self

    def _predict_tail(self, rows):
        return np.full(len(rows), self.bound_), np.full(len(rows), self.tail_mean_)


class PeeksOneRow(Sound):
    def _volatility(self, rows):
        volatility = super()._volatility(rows)
        return np.append(volatility[1:], volatility[-1])


class PeeksOnlyAtCrashes(Sound):
    def _volatility(self, rows):
        return super()._volatility(rows) * (1 + np.append(rows.returns[1:] < -0.1, 0))


class ScalesByAllRows(Sound):
    def _volatility(self, rows):
        return super()._volatility(rows) + 1e-3 * rows.returns.std()


class WrongSign(Sound):
    def _predict_tail(self, rows):
        return tuple(-line for line in super()._predict_tail(rows))


class FloorInDecimals(Sound):
    def _volatility(self, rows):
        return np.maximum(super()._volatility(rows), 1e-4)


class ShortfallBelowVaROnSomeRows(Sound):
    def _predict_tail(self, rows):
        bound, mean = super()._predict_tail(rows)
        return bound, np.where(rows.returns < -0.01, 0.9 * bound, mean)


class ShortfallEqualsVaR(Sound):
    def _predict_tail(self, rows):
        return (super()._predict_tail(rows)[0],) * 2


class CountsCalls(Sound):
    def _predict_tail(self, rows):
        self.calls_ = getattr(self, "calls_", 0) + 1
        return super()._predict_tail(rows)


class KeepsALambda(Sound):
    def _fit(self, rows, y):
        super()._fit(rows, y)
        self.link_ = lambda x: x


class LosesStateWhenSaved(Sound):
    def __setstate__(self, state):
        super().__setstate__(state | {"z_": round(state["z_"], 2)})


class StartsCold(Sound):
    def _returns(self, rows, warm_up):
        return rows.returns


class IgnoresTheLevel(Sound):
    def _fit(self, rows, y):
        self.z_ = norm.ppf(0.002)

    def _predict_tail(self, rows):
        return self.z_ * self._volatility(rows), 1.1 * self.z_ * self._volatility(rows)


class IgnoresTheHorizon(Sound):
    def _volatility(self, rows):
        return super()._volatility(rows) / np.sqrt(self.horizon)


class RemembersItsLastFit(Sound):
    def _fit(self, rows, y):
        self.z_ = norm.ppf(self.quantile) * (1.1 if hasattr(self, "z_") else 1)


class ChangesItsParameters(Sound):
    def _fit(self, rows, y):
        super()._fit(rows, y)
        self.window += 1


class DropsMissingRows(Regression):
    def fit(self, X, y):
        return super().fit(X.fillna(0) if hasattr(X, "fillna") else X, y)


@pytest.mark.parametrize(
    "model",
    [
        Sound(),
        Sound(quantile=0.05, horizon=10),
        Sound(quantile=0.0005),
        Regression(),
        make_pipeline(skvar.LagFeatures(), Regression()),
        make_pipeline(Sound()),
    ],
    ids=repr,
)
def test_a_sound_model_passes_and_stays_unfitted(model):
    before = dict(vars(model))
    check_risk_estimator(model)
    assert vars(model) == before


@pytest.mark.parametrize(
    ("broken", "promise"),
    [
        (PeeksOneRow, "no look-ahead"),
        (PeeksOnlyAtCrashes, "no look-ahead"),
        (ScalesByAllRows, "no look-ahead"),
        (WrongSign, "sign"),
        (FloorInDecimals, "units"),
        (ShortfallBelowVaROnSomeRows, "shortfall"),
        (ShortfallEqualsVaR, "shortfall"),
        (CountsCalls, "state"),
        (KeepsALambda, "round trip"),
        (LosesStateWhenSaved, "round trip"),
        (StartsCold, "memory"),
        (IgnoresTheLevel, "level"),
        (IgnoresTheHorizon, "horizon"),
        (RemembersItsLastFit, "refit"),
        (ChangesItsParameters, "fit"),
        (DropsMissingRows, "bad input"),
    ],
)
def test_a_broken_promise_is_named(broken, promise):
    with pytest.raises(AssertionError, match=f'{broken.__name__} breaks the promise "{promise}:'):
        check_risk_estimator(broken())


def test_a_fault_is_found_inside_a_pipeline():
    with pytest.raises(AssertionError, match="ES is below VaR"):
        check_risk_estimator(make_pipeline(skvar.LagFeatures(), ShortfallBelowVaROnSomeRows()))


def test_what_is_no_risk_model_is_refused():
    with pytest.raises(TypeError, match=r"not its class: Sound\(\)"):
        check_risk_estimator(Sound)
    with pytest.raises(TypeError, match="not a risk model"):
        check_risk_estimator(GradientBoostingRegressor())


def test_the_released_import_path_gives_the_public_class():
    from skvar.core import _base

    assert _base.ReturnsEstimator is ReturnsEstimator
