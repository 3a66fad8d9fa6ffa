"""Other libraries' quantile regressors as risk models."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from skvar.core._base import RiskEstimator
from skvar.core._level_parameter import (
    NotARiskModel,
    chosen_level,
    inner_regressor,
    is_search,
    level_parameter,
)
from skvar.core._reach import check_frozen, quantile_of
from skvar.core._rows import Rows, member_target
from skvar.core._sklearn import HasMethods, check_sample_weight
from skvar.core._typing import Floats
from skvar.measures._sample import sample_tail
from skvar.metrics._scorers import pinball_scorer
from skvar.models._quantile_es import fit_quantile_es, quantile_tail_mean
from skvar.models._regression import left_out_folds

# Fewer rows cannot show that a forecast is no quantile, nor be split into folds.
_FEWEST_ROWS = 100


class RegressorVaR(RiskEstimator):
    """Make a risk model of any quantile regressor: set its level, and add ES.

    It takes scikit-learn's `QuantileRegressor` and its two boosters, LightGBM, XGBoost,
    quantile-forest, and any other regressor with a level parameter. A mean regressor is refused.
    `forecast`, `walk_forward`, `Study` and the models that hold other models apply it themselves.

    VaR is the regressor's own forecast, unchanged. For ES, each third of the training rows is
    forecast from the other two, because a flexible model has too few exceptions on rows that it
    has seen. The excesses over these forecasts give the gap from VaR to ES.

    Parameters
    ----------
    estimator : estimator
        A regressor with a quantile loss, or a pipeline or search that ends in one. It is cloned.
    quantile : float, default=0.01
        The tail probability. It replaces the regressor's own level.
    level_param : str, optional
        The name of the regressor's level parameter. By default it is looked for.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone.
    shortfall_ : ndarray
        The coefficients of the gap from VaR to ES.

    References
    ----------
    .. [1] Barendse, S. (2020). Efficiently weighted estimation of tail and interquantile
           expectations. SSRN 2937665.

    Examples
    --------
    >>> from sklearn.linear_model import QuantileRegressor
    >>> rng = np.random.default_rng(0)
    >>> X, y = rng.normal(size=(1000, 1)), rng.normal(size=1000)
    >>> model = RegressorVaR(QuantileRegressor(), quantile=0.05).fit(X, y)
    >>> model.estimator_.quantile, list(model.predict_risk(X))
    (0.05, ['VaR', 'ES'])
    """

    _parameter_constraints = {
        **RiskEstimator._parameter_constraints,
        "estimator": [HasMethods(["fit", "predict"])],
        "level_param": [str, None],
    }

    def __init__(
        self, estimator: Any, *, quantile: float = 0.01, level_param: str | None = None
    ) -> None:
        self.estimator = estimator
        self.quantile = quantile
        self.level_param = level_param

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit a clone of the regressor at the level, and then the gap to ES.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Any features, oldest row first.
        y : array-like of shape (n_rows,)
            The outcome that follows each row.
        sample_weight : array-like of shape (n_rows,), optional
            The weight of each row. It is passed on to the regressor.

        Returns
        -------
        self
            The fitted model.
        """
        rows, target = self._start_fit(X, y)
        weights = None
        if sample_weight is not None:
            weights = check_sample_weight(sample_weight, rows.values, ensure_non_negative=True)
        X, y = rows.labelled(), member_target(rows, target)
        self.estimator_ = _fitted(self._at_level(), X, y, weights)
        unseen = self._cross_fitted(rows, target, weights)
        self.shortfall_ = _fit_gap(target, unseen, self.quantile, weights)
        return self

    def _at_level(self) -> Any:
        """A clone of the regressor, ready to fit."""
        if isinstance(inner_regressor(self.estimator)[1], FrozenEstimator):
            check_frozen(inner_regressor(self.estimator)[1], quantile=self.quantile)
            return clone(self.estimator)
        name = level_parameter(self.estimator, self.level_param)
        model = clone(self.estimator).set_params(**{name: float(self.quantile)})
        regressor = inner_regressor(model)[1]
        is_lightgbm = type(regressor).__module__.startswith("lightgbm")
        if is_lightgbm and not {"verbose", "verbosity"} & regressor.get_params().keys():
            regressor.set_params(verbose=-1)  # it would print its progress among the results
        if is_search(model) and model.scoring is None:
            model.scoring = pinball_scorer  # a regressor's own score, R², favours the mean
        return model

    def _cross_fitted(self, rows: Rows, y: Floats, weights: Floats | None) -> Floats:
        """Forecast each third of the rows from the other two."""
        # Only the last step is fitted again: an earlier one may look back, and needs every row.
        model, X = self.estimator_, rows.labelled()
        while isinstance(model, Pipeline) or hasattr(model, "best_estimator_"):
            if isinstance(model, Pipeline):
                X, model = model[:-1].transform(X) if len(model) > 1 else X, model[-1]
            else:
                model = model.best_estimator_
        forecasts = _forecasts(model, X)
        if len(y) < _FEWEST_ROWS:
            return forecasts
        self._refuse_the_middle(y, forecasts, weights)
        with warnings.catch_warnings(action="ignore"):  # the fit on all the rows has given them
            for left_out in left_out_folds(len(y)):
                kept = np.flatnonzero(~left_out)
                part = None if weights is None else weights[kept]
                other = _fitted(clone(model), _safe_indexing(X, kept), y[kept], part)
                asked = _safe_indexing(X, np.flatnonzero(left_out))
                forecasts[left_out] = _forecasts(other, asked)
        return forecasts

    def _refuse_the_middle(self, y: Floats, fitted: Floats, weights: Floats | None) -> None:
        """Names can mislead, so check the fit too: a mean has half of the outcomes beyond it."""
        level = min(self.quantile, 1 - self.quantile)
        outwards = (fitted - y) if self.quantile < 0.5 else (y - fitted)
        share = np.average(outwards > 1e-3 * np.abs(y).mean(), weights=weights)
        if level < 0.2 and share > 0.25 + level:
            raise NotARiskModel(
                f"{type(self.estimator).__name__} does not forecast the quantile "
                f"{self.quantile:g}: {share:.0%} of the training outcomes lie beyond its forecast. "
                "It may be a mean regressor, or level_param may name another parameter."
            )

    def _predict_quantile(self, rows: Rows) -> Floats:
        return _forecasts(self.estimator_, rows.labelled())

    def _predict_tail(self, rows: Rows) -> tuple[Floats, Floats]:
        bound = self._predict_quantile(rows)
        return bound, quantile_tail_mean(self.shortfall_, bound)


def _fit_gap(y: Floats, unseen: Floats, quantile: float, weights: Floats | None) -> Floats:
    """As `fit_quantile_es`, but it does not overstate ES when there are too many exceptions."""
    shortfall = fit_quantile_es(y, unseen, quantile, weights)
    gap = unseen - quantile_tail_mean(shortfall, unseen)
    if gap.min() > 0:
        # Only the worst `quantile` of the rows belong to the tail, however many lie beyond VaR.
        bound, mean = sample_tail((y - unseen) / gap, quantile, weights)
        if bound < 0:
            shortfall[2:] *= -mean
    return shortfall


def _fitted(model: Any, X: Any, y: Floats, weights: Floats | None) -> Any:
    prefix = f"{model.steps[-1][0]}__" if isinstance(model, Pipeline) else ""
    model.fit(X, y, **({} if weights is None else {f"{prefix}sample_weight": weights}))
    return model


def _forecasts(model: Any, X: Any) -> Floats:
    with warnings.catch_warnings():
        # LightGBM 4.6 names unnamed columns itself, and then misses those names.
        warnings.filterwarnings("ignore", "X does not have valid feature names, but LGBM")
        return np.array(model.predict(X), dtype=np.float64).reshape(X.shape[0])


def as_risk_model(model: Any) -> Any:
    """`model`, with `RegressorVaR` around another library's regressor at its end.

    The regressor keeps a level that the user has set, and otherwise gets 0.01. The result shares
    its parts with `model`, which is not changed.
    """
    last = inner_regressor(model)[1]
    if isinstance(last, FrozenEstimator) and as_risk_model(last.estimator) is last.estimator:
        return model
    if hasattr(model, "predict_risk") or hasattr(last, "predict_risk"):
        return model
    if isinstance(model, Pipeline):
        model, (name, step) = copy.copy(model), model.steps[-1]
        model.steps = [*model.steps[:-1], (name, as_risk_model(step))]
        return model
    if last is not model:
        return _search_of_risk_models(model)
    level = quantile_of(model) if isinstance(model, FrozenEstimator) else chosen_level(model)
    return RegressorVaR(model) if level is None else RegressorVaR(model, quantile=level)


def _search_of_risk_models(search: Any) -> Any:
    """A search of the wrapped regressor. Its parameters are now one level deeper."""
    prefix = inner_regressor(search.estimator)[0]

    def deeper(name: str) -> str:
        if f"{name}__" == prefix:  # the grid replaces the last step
            return f"{prefix}estimator"
        return f"{prefix}estimator__{name[len(prefix) :]}" if name.startswith(prefix) else name

    def moved(grid: Any) -> Any:
        if isinstance(grid, Mapping):
            return {deeper(name): values for name, values in grid.items()}
        return [moved(part) for part in grid]

    search = copy.copy(search)
    search.estimator = as_risk_model(search.estimator)
    for name in vars(search).keys() & {"param_grid", "param_distributions", "search_spaces"}:
        setattr(search, name, moved(getattr(search, name)))
    if getattr(search, "resource", "n_samples") != "n_samples":
        search.resource = deeper(search.resource)
    return search
