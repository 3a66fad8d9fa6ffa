"""Every model by name: its defaults and its search space. Imports neither Optuna nor MLflow."""

import re
from collections.abc import Callable
from typing import Any

from sklearn.pipeline import Pipeline

import skvar
from skvar.experiments._search_space import Range, Space, suggestion

RECOMMENDED = "ensemble"
DEFAULT_MODELS = (
    RECOMMENDED,
    "pooled",
    "historical",
    "parametric",
    "ewma",
    "garch",
    "filtered",
    "extreme_value",
    "linear",
    "caviar",
    "expectile",
    "gbm",
)


def _on_features(model: Any) -> Pipeline:
    return Pipeline([("features", skvar.LagFeatures()), ("model", model)])


def _on_filtered_features(model: Any) -> Any:
    """Trees cannot extrapolate, so they learn on returns divided by their volatility."""
    return skvar.VolatilityFiltered(_on_features(model), volatility="gjr")


_FEATURES: Space = {
    "lags": Range(1, 5),
    "transforms": [("return",), ("absolute",), ("downside",), ("return", "absolute")],
    "windows": [(), (5,), (5, 22), (22, 66)],
    "decays": [(0.94,), (0.97,), (0.85, 0.97)],
    "downside_decays": [(), (0.9,)],
}
_VOLATILITY: Space = {"volatility": ["ewma", "garch", "gjr"]}
_BOOSTING: Space = {
    **_FEATURES,
    "max_depth": Range(1, 3),
    "learning_rate": Range(0.01, 0.2, log=True),
}

# Builders, so that only the model asked for is imported.
CATALOGUE: dict[str, tuple[Callable[[], Any], Space]] = {
    "ensemble": (lambda: skvar.EnsembleVaR(), {"combine": ["mean", "trimmed", "learned"]}),
    "pooled": (lambda: skvar.PooledVaR(), {}),  # it has no settings
    "historical": (
        lambda: skvar.HistoricalVaR(),
        {
            "window": [250, 500, 750, 1000],
            "decay": [None, 0.98, 0.99, 0.995],
            "interpolate": [False, True],
        },
    ),
    "parametric": (
        lambda: skvar.ParametricVaR(),
        {"distribution": ["normal", "t", "cornish_fisher"], "window": [125, 250, 500]},
    ),
    "ewma": (lambda: skvar.EWMAVaR(), {"decay": Range(0.85, 0.995)}),
    "garch": (
        lambda: skvar.GARCHVaR(),
        {"asymmetric": [True, False], "distribution": ["skewt", "t", "normal", "empirical"]},
    ),
    "filtered": (
        lambda: skvar.VolatilityFiltered(skvar.HistoricalVaR(window=None)),
        {**_VOLATILITY, "window": [None, 500, 1000]},
    ),
    "extreme_value": (
        lambda: skvar.VolatilityFiltered(skvar.ExtremeValueVaR(), volatility="gjr"),
        {
            **_VOLATILITY,
            "method": ["gpd", "weissman", "expectile"],
            "tail_fraction": [None, 0.05, 0.1, 0.15],
        },
    ),
    "linear": (
        lambda: _on_features(skvar.QuantileLinear()),
        {**_FEATURES, "l1": [0.0, 0.001, 0.01, 0.1]},
    ),
    "caviar": (
        lambda: skvar.CAViaR(),
        {
            "specification": ["asymmetric_slope", "symmetric", "indirect_garch", "adaptive"],
            "positive": [False, True],
            "anchor": [None, 0.05],
        },
    ),
    "expectile": (
        lambda: _on_features(skvar.ExpectileRegressor()),
        {**_FEATURES, "l2": [0.0, 0.001, 0.01, 0.1]},
    ),
    "care": (
        lambda: skvar.CARE(),
        {"specification": ["asymmetric_slope", "symmetric", "indirect_garch"]},
    ),
    "gbm": (lambda: _on_filtered_features(skvar.QuantileGBM()), _BOOSTING),
    "xgboost": (lambda: _on_filtered_features(skvar.QuantileGBM(backend="xgboost")), _BOOSTING),
    "tree": (
        lambda: _on_filtered_features(skvar.QuantileTree()),
        {**_FEATURES, "max_depth": [None, 1, 2, 3]},
    ),
    "forest": (
        lambda: _on_filtered_features(skvar.QuantileForest()),
        {**_FEATURES, "max_depth": [None, 2, 4], "max_features": Range(0.3, 1.0)},
    ),
    "conformal": (
        lambda: skvar.ConformalVaR(skvar.GARCHVaR()),
        {"rate": Range(0.002, 0.1, log=True)},
    ),
}

_OTHER_NAMES = {
    "volatilityfiltered": "filtered",
    "fhs": "filtered",
    "evt": "extreme_value",
    "lightgbm": "gbm",
}


def model_name(written: str) -> str:
    """The catalogue's name for a model, which may also be given by its class: "GARCHVaR"."""
    word = re.sub(r"^quantile|(var|regressor)$", "", re.sub(r"[\s_-]", "", written.lower()))
    known = {name.replace("_", ""): name for name in CATALOGUE} | _OTHER_NAMES
    if word not in known:
        raise ValueError(f"There is no model {written!r}. {suggestion(word, list(CATALOGUE))}")
    return known[word]


def default_model(name: str) -> Any:
    """A new estimator with its defaults."""
    return CATALOGUE[model_name(name)][0]()


def default_space(name: str) -> Space:
    """The search space that a model brings with it."""
    return CATALOGUE[model_name(name)][1]


def all_models() -> list[str]:
    """The names that "all" stands for."""
    return [name for name in CATALOGUE if name != "xgboost"]  # which is an extra
