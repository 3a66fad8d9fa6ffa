import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.utils.estimator_checks import parametrize_with_checks

from experiments.quantlib_book import TODAY
from experiments.reproductions import gpr_tables
from experiments.studies import heston
from skvar.derivatives import Book, ExtrapolationWarning, GPRPortfolioPricer
from tests.derivatives.books import market_of, option, random_book, risk_error

pytestmark = pytest.mark.filterwarnings("error::skvar.SkvarWarning")


@pytest.fixture(scope="module")
def fitted(sample):
    scenarios = sample[1].simulate(2000, horizon=10, random_state=0)
    return GPRPortfolioPricer(*sample).fit(scenarios), scenarios


@pytest.mark.filterwarnings("ignore::skvar.derivatives.ExtrapolationWarning")
@parametrize_with_checks([GPRPortfolioPricer()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize(("moving", "count", "limit"), [(0, 10_000, 5e-4), (1, 2000, 5e-3)])
def test_risk_of_the_sample_book(sample, horizon, moving, count, limit):
    scenarios = sample[1].simulate(
        count, horizon=horizon, volatility_of_volatility=moving, random_state=1
    )
    pricer = GPRPortfolioPricer(*sample).fit(scenarios)
    assert risk_error(*sample, scenarios, pricer) < limit
    assert len(pricer.exact_positions_) <= moving
    assert {len(points) for points in pricer.training_points_.values()} == {120 if moving else 20}


@pytest.mark.parametrize("seed", range(8))
def test_risk_of_random_books(seed):
    book, market = random_book(seed)
    scenarios = market.simulate(10_000, age=seed % 2 == 0, random_state=seed)
    pricer = GPRPortfolioPricer(book, market).fit(scenarios)
    assert risk_error(book, market, scenarios, pricer) < 2e-3
    assert pricer.exact_positions_ == []


def test_four_factors():
    book, market = (
        Book([option(exercise="american"), option(type="call", quantity=-2)]),
        market_of(),
    )
    scenarios = market.simulate(
        2000, horizon=10, volatility_of_volatility=1, rate_volatility=0.01, random_state=0
    ).assign(elapsed=np.linspace(0, 0.04, 2000))
    assert risk_error(book, market, scenarios) < 1e-3


def test_many_live_barriers_cost_no_accuracy():
    downs = [option(type="call", barrier_type="down-out", barrier=b) for b in range(88, 100)]
    ups = [option(barrier_type="up-in", barrier=b, quantity=-1) for b in range(101, 114)]
    book, market, spots = Book(downs + ups), market_of(), {"A": np.linspace(85, 118, 1000)}
    pricer = GPRPortfolioPricer(book, market).fit(spots)
    assert pricer.exact_positions_ == []
    assert_allclose(pricer.predict(spots), book.value(market, spots), atol=1e-3)


def test_the_exercise_boundary_costs_little_accuracy():
    book, market = Book([option(exercise="american", strike=135)]), market_of(rate=0.08)
    spots = {"A": np.linspace(80, 120, 1000)}
    pricer = GPRPortfolioPricer(book, market).fit(spots)
    assert_allclose(pricer.predict(spots), book.value(market, spots), atol=1e-3)


def test_an_exercise_boundary_sharper_than_the_points_is_priced_exactly():
    book, market = Book([option(exercise="american", strike=108)]), market_of(volatility=0.04)
    spots = {"A": np.linspace(85, 112, 200)}
    pricer = GPRPortfolioPricer(book, market).fit(spots)
    assert pricer.exact_positions_ == [0]
    assert_allclose(pricer.predict(spots), book.value(market, spots))


def test_options_at_or_past_expiry_are_priced_exactly():
    book = Book([option(maturity=days / 252, quantity=-1) for days in (3, 10.01, 250)])
    scenarios = market_of().simulate(2000, horizon=10, age=True, random_state=0)
    pricer = GPRPortfolioPricer(book, market_of()).fit(scenarios)
    assert pricer.exact_positions_ == [0, 1]
    assert_allclose(pricer.predict(scenarios), book.value(market_of(), scenarios), atol=1e-4)


@pytest.mark.parametrize("horizon", [1, 10])
def test_greeks_match_bumped_prices(sample, horizon):
    book, market = sample
    pricer = GPRPortfolioPricer(*sample).fit(market.simulate(5000, horizon=horizon, random_state=0))
    bumps = pd.DataFrame(np.outer([0.999, 1, 1.001], market.spot), columns=market.underlyings)
    down, middle, up = book.value_by_underlying(market, bumps).to_numpy()
    step = 0.001 * market.spot
    assert_allclose(pricer.greeks()["delta"], (up - down) / (2 * step), rtol=1e-3)
    assert_allclose(pricer.greeks()["gamma"], (up - 2 * middle + down) / step**2, rtol=0.02)


@pytest.mark.parametrize("settings", [{"volatility_of_volatility": 1}, {"age": True}, {}])
def test_greeks_are_todays_whatever_moved(settings):
    book, market = Book([option(barrier_type="down-out", barrier=99.9, strike=130)]), market_of()
    pricer = GPRPortfolioPricer(book, market).fit(market.simulate(500, random_state=0, **settings))
    assert_allclose(pricer.greeks(), book.greeks(market), rtol=5e-3)


def test_uncertainty_covers_the_error_and_falls_with_more_points(sample, fitted):
    pricer, scenarios = fitted
    value, std = pricer.predict(scenarios, return_std=True)
    assert np.mean(np.abs(value - sample[0].value(sample[1], scenarios)) < 3 * std) > 0.95
    coarse = GPRPortfolioPricer(*sample, n_points=5).fit(scenarios)
    assert coarse.predict(scenarios, return_std=True)[1].mean() > 10 * std.mean()


def test_check_reports_the_errors_of_the_worst_scenarios(sample, fitted):
    scenarios = fitted[1]
    coarse = GPRPortfolioPricer(*sample, n_points=4).fit(scenarios)
    predicted = pd.Series(coarse.predict(scenarios))
    errors = (predicted.nsmallest(30) - sample[0].value(sample[1], scenarios)).abs()
    assert_allclose(coarse.check(scenarios, 30), [30, errors.max(), errors.mean()], rtol=1e-5)


@pytest.mark.parametrize("column", [{"S2": 40.0}, {"S1:volatility": 0.5}, {"elapsed": 0.1}])
def test_a_book_is_never_extrapolated(sample, fitted, column):
    far = fitted[1].head(2).assign(**column)
    with pytest.warns(ExtrapolationWarning, match="2 of 2 scenarios.*priced exactly"):
        assert_allclose(fitted[0].predict(far), sample[0].value(sample[1], far), atol=0.01)
    assert fitted[0].outside(far).all()
    with pytest.raises(ValueError, match="outside the training range"):
        GPRPortfolioPricer(*sample, extrapolation="raise").fit(fitted[1]).predict(far)


def test_values_are_extrapolated_with_a_warning_and_a_callable_is_asked():
    X = np.linspace(0, 3, 20)[:, None]
    with pytest.warns(ExtrapolationWarning, match="x0 is 9.*from 0 to 3.*extrapolated"):
        GPRPortfolioPricer().fit(X, np.sin(X[:, 0])).predict([[9]])
    with pytest.warns(ExtrapolationWarning, match="priced exactly"):
        assert GPRPortfolioPricer(pricer=np.sin).fit(X).predict([[9]]) == np.sin(9)


def test_columns_go_by_name_and_arrays_by_the_order_of_fit(sample, fitted):
    pricer, scenarios = fitted
    reverse = scenarios.iloc[:, ::-1]
    assert_array_equal(pricer.predict(reverse), pricer.predict(scenarios))
    refit = clone(pricer).fit(reverse)
    assert_array_equal(refit.predict(reverse.to_numpy()), pricer.predict(scenarios))


def test_round_trips(fitted):
    pricer, scenarios = fitted
    content = skops.io.dumps(pricer)
    types = skops.io.get_untrusted_types(data=content)
    assert all(name.startswith("skvar.derivatives.") for name in types)
    for copy in pickle.loads(pickle.dumps(pricer)), skops.io.loads(content, trusted=types):
        assert_allclose(copy.predict(scenarios, True), pricer.predict(scenarios, True), rtol=1e-3)
        assert_allclose(copy.predict(scenarios), pricer.predict(scenarios), rtol=0, atol=1e-6)


@pytest.mark.parametrize("gap", [0, 1e-9])
def test_duplicate_points(gap):
    spots = np.append(np.linspace(80, 120, 15), np.linspace(80, 120, 15) + gap)
    book, between = Book([option()]), np.linspace(80, 120, 99)
    pricer = GPRPortfolioPricer().fit(spots[:, None], book.value(market_of(), {"A": spots}))
    value, std = pricer.predict(between[:, None], return_std=True)
    assert_allclose(value, book.value(market_of(), {"A": between}), atol=1e-4)
    assert ((std >= 0) & (std < 1e-2)).all()


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
def test_thousands_of_noisy_points_in_any_units(scale):
    random = np.random.default_rng(0)
    X = random.uniform(-2, 2, (4000, 2))
    truth = np.sin(2 * X[:, 0]) * X[:, 1]
    pricer = GPRPortfolioPricer().fit(X * scale, (truth + random.normal(0, 0.05, 4000)) * scale)
    assert np.std(pricer.predict(X * scale) / scale - truth) < 0.01


def test_the_posterior_matches_scikit_learn():
    X = np.linspace(-1, 1, 12)[:, None]
    y, between = np.abs(X[:, 0] - 0.2), np.linspace(-0.95, 0.95, 7)[:, None]
    kernel = kernels.Matern(0.7, "fixed", nu=1.5)
    value, std = GPRPortfolioPricer(kernel=kernel).fit(X, y).predict(between, True)
    peer = GaussianProcessRegressor(kernel, alpha=1e-13, normalize_y=True).fit(X, y)
    expected, spread = peer.predict(between, True)
    assert_allclose(value, expected, atol=1e-4)
    assert_allclose(std / std.mean(), spread / spread.mean(), rtol=0.02)


@pytest.mark.parametrize(
    "kernel",
    [
        kernels.RBF(1e-4),
        kernels.ConstantKernel() * kernels.Matern(100, nu=2.5) + kernels.WhiteKernel(),
        kernels.RationalQuadratic() + kernels.DotProduct(),
    ],
)
def test_a_users_kernel_is_fitted_from_a_bad_start_and_left_unchanged(sample, fitted, kernel):
    before = kernel.theta.copy()
    pricer = GPRPortfolioPricer(*sample, kernel=kernel).fit(fitted[1])
    assert risk_error(*sample, fitted[1], pricer) < 5e-4
    assert type(pricer.kernels_["S1"]) is type(kernel)
    assert_array_equal(kernel.theta, before)


def test_a_grid(sample):
    scenarios = sample[1].simulate(1000, volatility_of_volatility=1, random_state=0)
    pricer = GPRPortfolioPricer(*sample, n_points=(10, 4)).fit(scenarios)
    assert list(pricer.training_points_["S1"].nunique()) == [10, 4, 1, 1]
    with pytest.raises(ValueError, match="grid in 2 factors"):
        pricer.fit(scenarios[["S1"]])


def test_a_heston_pricer_is_learnt():
    days = ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = TODAY
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, days)) for r in (heston.RATE, 0)]
    model = heston.KAPPA, heston.THETA, heston.XI, heston.RHO
    process = ql.HestonProcess(*curves, ql.makeQuoteHandle(100), 0.04, *model)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 110)
    call = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + 365))
    call.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    assert_allclose(heston.heston_call(np.array([100]), [0.04], 110, 1), call.NPV(), atol=1e-5)

    scenarios = market_of(underlying="S").simulate(500, volatility_of_volatility=1, random_state=0)
    pricer = GPRPortfolioPricer(pricer=heston.heston_book).fit(scenarios)
    assert pricer.check(scenarios, 500)["max_error"] < 1e-3
    bumped = pd.DataFrame({"S": [99.9, 100.1, 100, 100], "S:volatility": [0.3, 0.3, 0.299, 0.301]})
    slopes = np.diff(heston.heston_book(bumped))[::2] / [0.2, 0.002]
    greeks = pricer.greeks({"S": 100, "S:volatility": 0.3})
    assert_allclose(greeks.loc["S", ["delta", "vega"]], slopes, rtol=1e-3)


def test_published_tables(data_dir):
    ten, twenty = gpr_tables.read_tables(data_dir / "book")
    assert gpr_tables.prediction_errors(ten, twenty).max() < 1.1
    risk = gpr_tables.one_day_risk(twenty, 400_000, lognormal=False)
    assert_allclose(risk, gpr_tables.KNOWN, rtol=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"book": Book([option()])}, "needs a market"),
        ({"pricer": np.sin, "n_points": 1}, "n_points"),
        ({"pricer": np.sin, "n_points": 10**6}, "past the limit"),
        ({"pricer": lambda X: X[:3]}, "3 values for 20 scenarios"),
        ({"pricer": lambda X: X * np.nan}, "NaN"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        GPRPortfolioPricer(**settings).fit([[1.0], [2.0]])


@pytest.mark.parametrize("seed", [110, 114])
def test_rounding_does_not_show_in_gammas_that_nearly_cancel(seed):
    book, market = random_book(seed)
    pricer = GPRPortfolioPricer(book, market).fit(market.simulate(10_000, random_state=1))
    assert_allclose(pricer.greeks()["gamma"], book.greeks(market)["gamma"], rtol=0.02)


@pytest.mark.parametrize("y", [[1, 5], [20, 8, 20]])
def test_a_few_values_are_not_taken_for_noise(y):
    X = np.linspace(80, 120, len(y))[:, None]
    assert_allclose(GPRPortfolioPricer().fit(X, y).predict(X), y, atol=1e-3)


@pytest.mark.parametrize("kernel", [kernels.RBF(30, "fixed"), 2 * kernels.Matern(50, (30, 500))])
def test_a_length_scale_in_units_of_spot_is_a_warning(kernel):
    X = np.linspace(50, 150, 10)[:, None]
    with pytest.warns(UserWarning, match="cannot fall below 30.*scaled"):
        GPRPortfolioPricer(kernel=kernel).fit(X, np.sqrt(X[:, 0]))


def test_one_scenario_may_be_a_row_in_any_form(sample, fitted):
    pricer, scenarios = fitted
    row, expected = scenarios.iloc[7], sample[0].value(sample[1], scenarios)[7]
    for form in row, dict(row), [dict(row)]:
        assert_allclose(sample[0].value(sample[1], form), [expected])
        assert_allclose(pricer.predict(form), [expected], atol=1e-3)
