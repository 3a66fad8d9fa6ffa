"""All that keeps stored models readable: stable names, former homes and later attributes.

A stored file names each class by its module, and holds the attributes that it had then.
docs/architecture.md, "Stored formats", says what to add here when either changes.
"""

import inspect
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each row is a stable name, then every place where the class has been defined, today's last.
# When a class moves or is renamed, append its new place. Never remove or change a name.
# A class without a public name has one in `skvar.stored`, a module that exists for files only.

# What a registered model may hold. Loading trusts these classes of skvar, and no others.
TRUSTED = {
    "skvar.CARE": ["skvar.models._care.CARE"],
    "skvar.CAViaR": ["skvar.models._caviar.CAViaR"],
    "skvar.ConformalVaR": ["skvar.models._conformal.ConformalVaR"],
    "skvar.EWMAVaR": ["skvar.models._ewma.EWMAVaR"],
    "skvar.EnsembleVaR": ["skvar.models._ensemble.EnsembleVaR"],
    "skvar.ExpectileRegressor": ["skvar.models._expectile.ExpectileRegressor"],
    "skvar.ExtremeValueVaR": ["skvar.models._extreme_value.ExtremeValueVaR"],
    "skvar.GARCHVaR": ["skvar.models._garch.GARCHVaR"],
    "skvar.HistoricalVaR": ["skvar.models._historical.HistoricalVaR"],
    "skvar.LagFeatures": ["skvar.data._features.LagFeatures"],
    "skvar.MultiQuantile": ["skvar.models._multi_quantile.MultiQuantile"],
    "skvar.ParametricVaR": ["skvar.models._parametric.ParametricVaR"],
    "skvar.PooledVaR": ["skvar.models._pooled.PooledVaR"],
    "skvar.QuantileForest": ["skvar.models._forest.QuantileForest"],
    "skvar.QuantileGBM": ["skvar.models._gbm.QuantileGBM"],
    "skvar.QuantileLinear": ["skvar.models._linear.QuantileLinear"],
    "skvar.QuantileTree": ["skvar.models._tree.QuantileTree"],
    "skvar.RegressorVaR": ["skvar.models._regressor.RegressorVaR"],
    "skvar.VolatilityFiltered": ["skvar.models._filtered.VolatilityFiltered"],
    "skvar.stored.HorizonRule": ["skvar.models._horizon.HorizonRule"],
    # Option books
    "skvar.GPRPortfolioPricer": [
        "skvar.derivatives._gpr.GPRPortfolioPricer",
        "skvar.derivatives.gpr._pricer.GPRPortfolioPricer",
    ],
    "skvar.derivatives.Book": ["skvar.derivatives._book.Book"],
    "skvar.derivatives.Market": ["skvar.derivatives._market.Market"],
    "skvar.stored.BookModel": [
        "skvar.derivatives._models.BookModel",
        "skvar.derivatives.gpr._surfaces.BookModel",
    ],
    "skvar.stored.Box": [
        "skvar.derivatives._box.Box",
        "skvar.derivatives.gpr._training_range.TrainingRange",
    ],
    "skvar.stored.Position": ["skvar.derivatives._position.Position"],
    "skvar.stored.Process": [
        "skvar.derivatives._process.Process",
        "skvar.derivatives.gpr._gaussian_process.GaussianProcess",
    ],
    "skvar.stored.Surface": [
        "skvar.derivatives._surface.Surface",
        "skvar.derivatives.gpr._old_surface.OldSurface",
    ],
    "skvar.stored.LayeredSurface": ["skvar.derivatives.gpr._surfaces.Surface"],
    "skvar.stored.Layer": ["skvar.derivatives.gpr._surfaces.Layer"],
    "skvar.stored.GridProcess": ["skvar.derivatives.gpr._grid_process.GridProcess"],
    "skvar.stored.ValueModel": [
        "skvar.derivatives._models.ValueModel",
        "skvar.derivatives.gpr._surfaces.ValueModel",
    ],
}

# What else a user's own pickle, joblib or skops file may name.
OTHERS = {
    "skvar.Summary": ["skvar.models._summary.Summary", "skvar.models._inference.Summary"],
    "skvar.data.ReadOptions": [
        "skvar.data._options.ReadOptions",
        "skvar.data.table._options.ReadOptions",
    ],
    "skvar.derivatives.BookRisk": ["skvar.derivatives._risk.BookRisk"],
    "skvar.evaluation.AttributionResult": ["skvar.evaluation._attribution.AttributionResult"],
    "skvar.evaluation.BacktestResult": ["skvar.evaluation._result.BacktestResult"],
    "skvar.evaluation.Comparison": ["skvar.evaluation._compare.Comparison"],
    "skvar.evaluation.DieboldMariano": ["skvar.evaluation._compare.DieboldMariano"],
    "skvar.evaluation.Explanation": ["skvar.evaluation._explain.Explanation"],
    "skvar.evaluation.Monitoring": ["skvar.evaluation._monitoring.Monitoring"],
    "skvar.experiments.Forecast": ["skvar.serving._forecast.Forecast"],
    "skvar.experiments.Outcome": ["skvar.experiments._results.Outcome"],
    "skvar.experiments.Study": ["skvar.experiments._study.Study"],
    "skvar.experiments.StudyResult": ["skvar.experiments._results.StudyResult"],
    "skvar.measures.ParetoTail": ["skvar.measures._pareto.ParetoTail"],
    "skvar.portfolio.Portfolio": ["skvar.portfolio._portfolio.Portfolio"],
    "skvar.portfolio.StressedPeriod": ["skvar.portfolio._basel.StressedPeriod"],
    "skvar.report.ForecastDisplay": ["skvar.report._backtest_displays.ForecastDisplay"],
    "skvar.report.TrafficLightDisplay": ["skvar.report._backtest_displays.TrafficLightDisplay"],
    "skvar.report.BookFitDisplay": ["skvar.report._book_displays.BookFitDisplay"],
    "skvar.report.BookSurfaceDisplay": ["skvar.report._book_displays.BookSurfaceDisplay"],
    "skvar.report.PnLDisplay": ["skvar.report._book_displays.PnLDisplay"],
    "skvar.report.LossDifferenceDisplay": [
        "skvar.report._comparison_displays.LossDifferenceDisplay"
    ],
    "skvar.report.MurphyDisplay": ["skvar.report._comparison_displays.MurphyDisplay"],
    "skvar.report.ContributionDisplay": ["skvar.report._risk_displays.ContributionDisplay"],
    "skvar.report.HillDisplay": ["skvar.report._risk_displays.HillDisplay"],
    "skvar.report.MeanExcessDisplay": ["skvar.report._risk_displays.MeanExcessDisplay"],
    "skvar.stored.Data": ["skvar.experiments._study.Data"],
    "skvar.stored.Range": [
        "skvar.experiments._space.Range",
        "skvar.experiments._search_space.Range",
    ],
    "skvar.stored.Splits": ["skvar.experiments._study.Splits"],
    # Functions that a pipeline or a search may hold
    "skvar.portfolio_returns": ["skvar.data._returns.portfolio_returns"],
    "skvar.to_returns": ["skvar.data._returns.to_returns"],
    "skvar.metrics.coverage_scorer": ["skvar.metrics._scorers.coverage_scorer"],
    "skvar.metrics.fz0_scorer": ["skvar.metrics._scorers.fz0_scorer"],
    "skvar.metrics.pinball_scorer": ["skvar.metrics._scorers.pinball_scorer"],
    "skvar.metrics.expectile_loss": ["skvar.metrics._losses.expectile_loss"],
    "skvar.metrics.fz0_loss": ["skvar.metrics._losses.fz0_loss"],
    "skvar.metrics.pinball_loss": ["skvar.metrics._losses.pinball_loss"],
    # MLflow's loaders of format 1
    "skvar.serving._load_pyfunc": [
        "skvar.experiments._serving._load_pyfunc",
        "skvar.experiments._book_serving._load_pyfunc",
        "skvar.serving._pyfunc._load_pyfunc",
    ],
    "skvar.stored.Forecaster": [
        "skvar.experiments._serving.Forecaster",
        "skvar.serving._forecaster.Forecaster",
    ],
    "skvar.stored.ServedPricer": [
        "skvar.experiments._book_serving.ServedPricer",
        "skvar.serving._pyfunc.ServedPricer",
    ],
}

# What an object gets if its file is older than an attribute: {stable name: {attribute: value}}.
# A function in place of a value is called with the object. A new parameter needs an entry only
# if its default differs from what the class did before.
ADDED: dict[str, dict[str, Any]] = {
    "skvar.derivatives.Book": {"_details": {}, "_on_tree": True},
    "skvar.derivatives.Market": {
        "_chains": {},
        "_currencies": {},
        "_currency": "",
        "_dividends": {},
        "_holidays": [],
        "_sticky": "strike",
    },
    "skvar.stored.BookModel": {"exchange": lambda old: dict.fromkeys(old.surfaces)},
    "skvar.stored.Position": {"on_tree": True},
}

_HOMES = TRUSTED | OTHERS
_STABLE = {name: stable for stable, homes in _HOMES.items() for name in (stable, *homes)}
_MODULES = {name.rpartition(".")[0] for name in _STABLE}


def stable_name(name: str) -> str:
    """The stable name for any name that a class has had. Other names stay as they are."""
    return _STABLE.get(name, name)


def resolve(name: str) -> Any:
    """Today's class for any name in the tables."""
    stable = _STABLE[name]
    today = _HOMES[stable][-1] if stable.startswith("skvar.stored.") else stable
    module, _, attribute = today.rpartition(".")
    return getattr(import_module(module), attribute)


class Stored:
    """Gives an object from an older file the parameters and attributes that were added since."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        getattr(super(), "__setstate__", vars(self).update)(state)
        added: dict[str, Any] = {}
        for cls in reversed(type(self).__mro__):
            added |= ADDED.get(stable_name(f"{cls.__module__}.{cls.__name__}"), {})
        if hasattr(self, "get_params"):
            for name, parameter in inspect.signature(type(self)).parameters.items():
                is_missing = name not in added and not hasattr(self, name)
                if is_missing and parameter.default is not parameter.empty:
                    vars(self)[name] = parameter.default
        # A fitted attribute on an unfitted estimator would make it look fitted.
        is_unfitted = hasattr(self, "get_params") and not any(key.endswith("_") for key in state)
        for name, value in added.items():
            if name not in state and not (is_unfitted and name.strip("_") != name):
                vars(self)[name] = value(self) if callable(value) else value


class _FormerModules:
    """Python's last resort for an import: stands in for a module of the tables that has no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        def find(attribute: str) -> Any:
            if (name := f"{module.__name__}.{attribute}") not in _STABLE:
                raise AttributeError(f"module {module.__name__!r} has no attribute {attribute!r}")
            return resolve(name)

        vars(module)["__getattr__"] = find


def keep_former_modules() -> None:
    """Let pickle, joblib, skops and MLflow import the modules that older files name."""
    sys.meta_path.append(_FormerModules())
