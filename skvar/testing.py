"""The contract of docs/conventions.md, as checks that anyone's model can run."""

import io
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import skops.io
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline

from skvar.core._base import ReturnsEstimator, RiskEstimator, pinball
from skvar.core._checks import check_number, check_tail
from skvar.core._exceptions import (
    BoundWarning,
    DataWarning,
    HistoryWarning,
    SmallSampleWarning,
    TargetWarning,
)
from skvar.core._frames import made_up_dates
from skvar.core._levels import min_sample_size
from skvar.core._reach import configured, parts, predict_risk, quantile_of, reads_exog
from skvar.data._features import LagFeatures
from skvar.data._returns import make_xy
from skvar.evaluation._walk_forward import forecast, walk_forward

__all__ = ["check_risk_estimator"]

_TEST_ROWS = 300
# The same fit may differ from itself by rounding only.
_ROUNDING = 1e-10


def check_risk_estimator(estimator: Any, *, rtol: float = 1e-4) -> None:
    """Check that a model keeps the promises that all of skvar's models keep.

    Clones of the model are fitted about twenty times to simulated returns. The checks cover
    look-ahead, sign, level, horizon, units, memory, missing rows, frames, bad input and saving.
    They do not tell whether the model forecasts well: `skvar.backtest` does.

    Parameters
    ----------
    estimator : estimator
        A model, or a pipeline that ends in one. It is not changed. A model without a `horizon`
        is a regression, and is checked behind `LagFeatures`. Define its class at the top level
        of a module, where pickle can find it.
    rtol : float
        The relative difference allowed between two fits that should agree. An optimiser that
        stops early needs a larger one.

    Raises
    ------
    AssertionError
        At the first broken promise, which the message names.

    Examples
    --------
    >>> import skvar
    >>> check_risk_estimator(skvar.HistoricalVaR(window=500))
    """
    if isinstance(estimator, type):
        raise TypeError(f"Pass an estimator, not its class: {estimator.__name__}().")
    check_tail(quantile_of(estimator))
    subject = _Subject(estimator, check_number(rtol, "rtol", above=0))
    for promise, check in _PROMISES.items():
        try:
            check(subject)
        except Exception as error:
            kind = "" if isinstance(error, AssertionError) else f"{type(error).__name__}: "
            raise AssertionError(
                f'{type(estimator).__name__} breaks the promise "{promise}". {kind}{error}'
            ) from error


@dataclass
class _Subject:
    """A model under test, and its data: `split` rows to train on, then the test rows."""

    estimator: Any
    rtol: float

    def __post_init__(self) -> None:
        self.quantile = quantile_of(self.estimator)
        self.horizon = max((getattr(p, "horizon", 1) for p in parts(self.estimator)), default=1)
        self.split = max(1000, 2 * min_sample_size(self.quantile))
        self.returns = _simulated_returns(self.split + _TEST_ROWS + self.horizon)
        self.X, self.y = make_xy(self.returns, horizon=self.horizon)
        self.train = self.X[: self.split], self.y[: self.split]
        self.test = self.X[self.split :]

    def model(self, **settings: Any) -> Any:
        """A seeded clone, as people use it: a regression gets features."""
        model = configured(self.estimator, **settings)
        for part in parts(model):
            if part.get_params(deep=False).get("random_state", 0) is None:
                part.set_params(random_state=0)
        takes_returns = hasattr(model, "horizon") or not hasattr(model, "predict_risk")
        return model if takes_returns else make_pipeline(LagFeatures(), model)

    @cached_property
    def fitted(self) -> Any:
        return self.model().fit(*self.train)

    @cached_property
    def risk(self) -> pd.DataFrame:
        return predict_risk(self.fitted, self.test)


def _simulated_returns(count: int) -> pd.Series:
    """Daily returns from a GJR-GARCH with t shocks and about 1% volatility."""
    shocks = np.random.default_rng(1).standard_t(7, count) * np.sqrt(5 / 7)
    values, variance = np.empty(count), 1e-4
    for day, shock in enumerate(shocks):
        values[day] = np.sqrt(variance) * shock
        variance = 2e-6 + (0.03 + 0.1 * (shock < 0)) * values[day] ** 2 + 0.9 * variance
    return pd.Series(values, index=pd.bdate_range("2005-01-03", periods=count), name="asset")


def _require(holds: Any, fault: str) -> None:
    # Not `assert`, which python -O leaves out.
    if not holds:
        raise AssertionError(fault)


def _require_same(got: Any, expected: Any, change: str, rtol: float = _ROUNDING) -> None:
    got, expected = np.asarray(got), np.asarray(expected)
    _require(got.shape == expected.shape, f"{change}: shape {got.shape}, not {expected.shape}.")
    far = ~np.isclose(got, expected, rtol=rtol, atol=0)
    if far.any():
        raise AssertionError(f"{change}: got {got[far][0]:.12g}, not {expected[far][0]:.12g}.")


def _require_error(kind: type[Exception], text: str, call: Callable[..., Any], *args: Any) -> None:
    """Require an error, or a warning, whose message holds `text`."""
    with warnings.catch_warnings(action="ignore"):
        if issubclass(kind, Warning):
            warnings.simplefilter("error", kind)
        try:
            call(*args)
        except kind as error:
            _require(text in str(error), f"The message should mention {text!r}: {error}")
        else:
            raise AssertionError(f"There was no {kind.__name__} that mentions {text!r}.")


class _StatePickler(pickle.Pickler):
    """Writes classes and functions by name only, so that any model's state can be compared."""

    def persistent_id(self, obj: Any) -> str | None:
        return obj.__qualname__ if isinstance(obj, type | FunctionType) else None


def _state(model: Any) -> bytes:
    stream = io.BytesIO()
    with suppress(TypeError, pickle.PicklingError):  # the check of saving reports these
        _StatePickler(stream).dump(model)
    return stream.getvalue()


def _check_fit(s: _Subject) -> None:
    model, X, y = s.model(), s.train[0].copy(), s.train[1].copy()
    _require(model.fit(X, y) is model, "fit must return self.")
    _require(repr(model) == repr(s.model()), f"fit changed the parameters, to {model!r}.")
    _require(X.equals(s.train[0]) and y.equals(s.train[1]), "fit changed X or y.")


def _check_state(s: _Subject) -> None:
    before, first = _state(s.fitted), s.risk
    s.fitted.predict(s.test * 3)
    _require(_state(s.fitted) == before, "The model's attributes changed during predict.")
    _require_same(predict_risk(s.fitted, s.test), first, "The same rows, asked for again")


def _check_look_ahead(s: _Subject) -> None:
    for row in (1, 2, 40, 100, _TEST_ROWS - 1):
        crashed = s.test.copy()
        crashed.iloc[row] = -0.2
        for change, X in (("removed", s.test[:row]), ("given a crash", crashed)):
            earlier = predict_risk(s.fitted, X)[:row]
            _require_same(earlier, s.risk[:row], f"When the later rows were {change}")


def _check_sign(s: _Subject) -> None:
    _require(list(s.risk.columns) == ["VaR", "ES"], f"The columns are {list(s.risk.columns)}.")
    _require(s.risk.index.equals(s.test.index), "The forecasts must have the index of X.")
    _require_same(s.risk.VaR, -s.fitted.predict(s.test), "VaR against -predict", 1e-12)
    # Nearer to the median, a VaR below zero can be right.
    _require(s.quantile > 0.25 or s.risk.VaR.mean() > 0, f"The mean VaR is {s.risk.VaR.mean():g}.")


def _check_shortfall(s: _Subject) -> None:
    model, X, excess = s.fitted, s.test, s.risk.ES - s.risk.VaR
    while isinstance(model, Pipeline):
        model, X = model[-1], model[:-1].transform(X) if len(model) > 1 else X
    if isinstance(model, RiskEstimator):  # its predict_risk lifts ES to VaR, hiding the fault
        excess = np.minimum(excess, np.subtract(*model._predict_tail(model._read(X))))
    below = ~(excess >= -_ROUNDING * s.risk.VaR.abs())
    _require(not below.any(), f"ES is below VaR on {below.sum()} of {len(below)} rows.")
    _require(excess.mean() > 0, "ES equals VaR on every row.")


def _check_memory(s: _Subject) -> None:
    for start in (0, 700):
        risk = predict_risk(s.fitted, s.returns[start:]).loc[s.test.index]
        _require_same(risk, s.risk, "With training rows in front of the new rows")
    values = s.X.to_numpy()
    arrays = values[: s.split], s.train[1].to_numpy()
    unnamed = make_xy(values[: s.split + s.horizon, 0], horizon=s.horizon)
    # A model may read the calendar, so compare with dates that tell only the order of the rows.
    X, y = (data.set_axis(made_up_dates(len(data))) for data in (s.X, s.y))
    ordered = predict_risk(s.model().fit(X[: s.split], y[: s.split]), X[s.split :])
    for data in (arrays, unnamed):
        undated = s.model().fit(*data)
        for X in (values[s.split :], values[:, 0]):
            _require_same(predict_risk(undated, X)[-_TEST_ROWS:], ordered, "Without dates", 1e-9)


def _check_placing(s: _Subject) -> None:
    """Rows that cannot be placed must be warned of, unless the forecast does not look back."""
    h, cut = s.horizon, s.split + s.horizon
    with warnings.catch_warnings(action="error", category=HistoryWarning):
        alone = predict_risk(s.fitted, s.returns[cut : cut + 1])
    _require_same(alone, s.risk[h : h + 1], "With only the row after the last return in y", 1e-9)
    gaps = {"late": s.test[h + 5 :], "every other": s.test[::2], "reversed": s.test[::-1]}
    for name, X in gaps.items():
        with warnings.catch_warnings(action="error", category=HistoryWarning):
            try:
                risk = predict_risk(s.fitted, X)
            except (HistoryWarning, ValueError):
                continue
        _require_same(risk, s.risk.loc[X.index], f"With {name} rows, and no warning")


def _check_frames(s: _Subject) -> None:
    forms = {
        "a date column": s.test.reset_index(),
        "an index of Arrow dates": s.test.set_axis(s.test.index.astype("date32[pyarrow]")),
        "an index of text": s.test.set_axis(s.test.index.strftime("%Y-%m-%d")),
        "an Arrow table": pyarrow.Table.from_pandas(s.test.reset_index()),
    }
    for name, X in forms.items():
        _require_same(predict_risk(s.fitted, X), s.risk, f"With {name}")


def _check_exog(s: _Subject) -> None:
    X, y = s.train
    if not reads_exog(s.model()):
        _require_error(DataWarning, "ignores", s.model().fit, X.assign(other=1.0), y)


def _check_units(s: _Subject) -> None:
    for factor in (100, 1e-4, 1e6):
        scaled = s.model().fit(*(data * factor for data in s.train))
        risk = predict_risk(scaled, s.test * factor)
        _require_same(risk, s.risk * factor, f"With returns times {factor:g}", s.rtol)


def _check_level(s: _Subject) -> None:
    for bad in (0, 1, float("nan"), True, 99):
        _require_error(ValueError, "quantile", s.model(quantile=bad).fit, s.X, s.y)
    X, y = make_xy(s.returns)
    for level in (0.05, 0.95):
        try:
            model = s.model(quantile=level, horizon=1).fit(X, y)
            share = np.mean(y < model.predict(X))
        except ValueError as error:
            if level > 0.5 and "quantile" in str(error):  # a model may serve the lower tail only
                return
            raise
        _require(
            0.02 < (share if level < 0.5 else 1 - share) < 0.1,
            f"At quantile={level}, {share:.1%} of the training outcomes are below the forecast.",
        )
    _require_error(ValueError, "quantile", predict_risk, model, X)


def _check_horizon(s: _Subject) -> None:
    X, y = make_xy(np.random.default_rng(0).standard_normal(3000), horizon=10)
    # Independent returns fit any memory, so a fit may rightly end on the longest.
    with warnings.catch_warnings(action="ignore", category=BoundWarning):
        model = s.model(quantile=0.05, horizon=10).fit(X, y)
    var = predict_risk(model, X).VaR[-_TEST_ROWS:].median()
    _require_same([var], [1.645 * 10**0.5], "The 95% VaR of ten standard normal returns", 0.35)


def _check_score(s: _Subject) -> None:
    loss = pinball((s.y[s.split :] + s.risk.VaR).to_numpy(), s.quantile).mean()
    _require_same([s.fitted.score(s.test, s.y[s.split :])], [-loss], "The score")
    folds = TimeSeriesSplit(2, test_size=_TEST_ROWS // 2)
    scores = cross_val_score(s.model(), s.X, s.y, cv=folds, error_score="raise")
    _require(np.all(scores < 0), f"Cross-validation gave the scores {scores}.")


def _check_refit(s: _Subject) -> None:
    model, known = s.model(), s.returns[: -s.horizon]
    walked = walk_forward(
        model, s.returns, horizon=s.horizon, min_train=len(known) - 40, refit_every=20
    )
    direct = forecast(model, known, horizon=s.horizon)
    _require_same(walked[["VaR", "ES"]].iloc[-1], direct, "The last refit", 10 * s.rtol)


def _check_bad_input(s: _Subject) -> None:
    model = s.model(quantile=0.01, horizon=1)
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        risk = forecast(model, np.zeros(500))
        _require(risk.abs().max() < 1e-12, f"Returns of zero gave {risk.to_dict()}.")
    model = model[-1] if isinstance(model, Pipeline) else model
    X, y = make_xy(s.returns)
    _require_error(NotFittedError, "", model.predict_risk, X)
    if not isinstance(model, RiskEstimator):  # the other guards come with the base classes
        return
    _require_error(ValueError, "different indexes", model.fit, X[1:], y[:-1])
    _require_error(
        ValueError, "NaN at 2005-01-05", model.fit, X.drop(X.index[2]).reindex(X.index), y
    )
    _require_error(TargetWarning, "look-ahead", model.fit, X, X.iloc[:, 0])
    _require_error(SmallSampleWarning, "Too few", model.fit, X[:60], y[:60])
    if isinstance(model, ReturnsEstimator):
        _require_error(ValueError, "ascending", model.fit, X[::-1], y[::-1])
        for data in ((X * 100, y), make_xy(s.returns, horizon=2)):
            _require_error(TargetWarning, "continuation", model.fit, *data)


def _check_saving(s: _Subject) -> None:
    copy = pickle.loads(pickle.dumps(s.fitted))
    _require_same(predict_risk(copy, s.test), s.risk, "After pickle")
    content = skops.io.dumps(s.fitted)
    copy = skops.io.loads(content, trusted=skops.io.get_untrusted_types(data=content))
    _require_same(predict_risk(copy, s.test), s.risk, "After skops")


# A fault often breaks later promises too, so the causes come before their effects.
_PROMISES: dict[str, Callable[[_Subject], None]] = {
    "fit: the model can be cloned and fitted, as in scikit-learn": _check_fit,
    "state: predict changes nothing": _check_state,
    "no look-ahead: a forecast never depends on a later row": _check_look_ahead,
    "sign: predict gives the quantile of y, and VaR is minus that, losses positive": _check_sign,
    "shortfall: ES is at least VaR": _check_shortfall,
    "units: scale the returns by c, and the forecasts scale by c": _check_units,
    "memory: new rows continue the training rows": _check_memory,
    "placing: tomorrow's row alone is enough, and missing rows are warned of": _check_placing,
    "frames: any kind of table and of dates gives the same forecasts": _check_frames,
    "exog: a column that the model does not read is warned of": _check_exog,
    "level: quantile is the share of outcomes below the forecast": _check_level,
    "horizon: the forecast is for the sum of the next `horizon` returns": _check_horizon,
    "score: minus the mean pinball loss": _check_score,
    "refit: a model that is fitted again equals a new one": _check_refit,
    "bad input: a clear error or warning, never a wrong number": _check_bad_input,
    "round trip: a model saved by pickle or skops gives the same forecasts": _check_saving,
}
