"""Where other libraries' quantile regressors keep their level."""

import inspect
from typing import Any

from sklearn.pipeline import Pipeline

# The parameters that choose what a regressor estimates.
_LOSSES = ("objective", "loss", "loss_function", "strategy")
_LEVELS = ("quantile", "quantile_alpha", "default_quantiles", "quantiles", "tau", "q", "level")
# These libraries take their level as an extra keyword, so an unset one is not among the parameters.
_KEYWORDS = {"lightgbm": "alpha", "xgboost": "quantile_alpha"}
_ADVICE = (
    'Choose a quantile loss, such as loss="quantile" in scikit-learn, objective="quantile" in '
    'LightGBM or objective="reg:quantileerror" in XGBoost. If it is a quantile regressor, name '
    "its level: RegressorVaR(model, level_param=...)."
)


class NotARiskModel(TypeError, ValueError):
    """An estimator forecasts no quantile. Callers have been promised either built-in class."""


def inner_regressor(model: Any) -> tuple[str, Any]:
    """The regressor at the end of pipelines and searches, and the prefix of its parameters."""
    if isinstance(model, Pipeline):
        name, step = model.steps[-1]
    elif is_search(model):
        name, step = "estimator", model.estimator
    else:
        return "", model
    prefix, regressor = inner_regressor(step)
    return f"{name}__{prefix}", regressor


def is_search(model: Any) -> bool:
    """Whether this is `GridSearchCV` or its like."""
    return all(name in getattr(model, "__dict__", ()) for name in ("estimator", "scoring", "cv"))


def level_parameter(model: Any, given: str | None = None) -> str:
    """The full name of the parameter that sets the level. A mean regressor is refused."""
    prefix, regressor = inner_regressor(model)
    kind = type(regressor).__name__
    if not hasattr(regressor, "get_params") or isinstance(regressor, type):
        raise NotARiskModel(f"{kind} has no quantile: it is not a risk model.")
    params = regressor.get_params(deep=False)
    keyword = _keyword_of(regressor)
    losses = {name: params[name] for name in _LOSSES if name in params}
    is_quantile = any(
        word in str(loss).lower() for loss in losses.values() for word in ("quantile", "pinball")
    )
    if keyword or type(regressor).__module__.startswith("sklearn."):
        for name, loss in losses.items() if not is_quantile else ():
            raise NotARiskModel(
                f"{kind} with {name}={loss!r} forecasts the mean or the middle, and no quantile, "
                f"so it is not a risk model. {_ADVICE}"
            )
    if given is not None:
        if given in params or given == keyword:
            return prefix + given
        if given in model.get_params():
            return given
        raise ValueError(f"level_param={given!r} is not a parameter of {kind}.")
    names = (keyword, *(name for name in _LEVELS if name in params), "alpha" * is_quantile)
    for level in names:
        if level and (level == keyword or level in params):
            return prefix + level
    for name in ("estimator", "regressor"):  # bagging, a transformed target and the like
        if params.get(name) is not None:
            return f"{prefix}{name}__{level_parameter(params[name])}"
    raise NotARiskModel(f"{kind} has no quantile: it is not a risk model. {_ADVICE}")


def chosen_level(model: Any) -> Any:
    """The level that the user set on a quantile regressor; None if it is the library's default."""
    path, _, name = level_parameter(model).rpartition("__")
    owner = model.get_params()[path] if path else model
    level = owner.get_params(deep=False).get(name)
    declared = inspect.signature(type(owner)).parameters.get(name)
    is_default = declared is not None and repr(level) == repr(declared.default)
    # A default in the lower tail was meant for risk; the usual ones are 0.5 and 0.9.
    return None if is_default and not (isinstance(level, float) and level < 0.5) else level


def _keyword_of(regressor: Any) -> str | None:
    libraries = (cls.__module__.partition(".")[0] for cls in type(regressor).__mro__)
    return next((_KEYWORDS[library] for library in libraries if library in _KEYWORDS), None)
