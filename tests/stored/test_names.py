"""The table of stable names is complete and true, and old objects get what was added later."""

import inspect
import io
import pickle
import pkgutil
from importlib import import_module

import pytest
import skops.io
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

import skvar
from skvar.core._stored import ADDED, OTHERS, TRUSTED, Stored, resolve, stable_name
from tests.stored import user_script

HOMES = TRUSTED | OTHERS


def path_of(cls):
    return f"{cls.__module__}.{cls.__name__}"


def names_in(stored):
    """The names of skvar's classes and functions in an object's pickle."""
    names = set()

    class Listener(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Listener(io.BytesIO(pickle.dumps(stored))).load()
    return {name for name in names if name.startswith("skvar.")}


@pytest.mark.parametrize("stable", HOMES)
def test_every_name_that_a_class_has_had_imports_it(stable):
    today = resolve(stable)
    assert path_of(today) == HOMES[stable][-1], "append its new place in core/_stored.py"
    for name in (stable, *HOMES[stable]):
        module, _, attribute = name.rpartition(".")
        assert getattr(import_module(module), attribute) is today


def test_other_names_stay_missing():
    with pytest.raises(ModuleNotFoundError):
        import_module("skvar.models._never_there")
    assert not hasattr(import_module("skvar.stored"), "Nothing")


def test_every_estimator_is_trusted_and_upgraded():
    for module in pkgutil.walk_packages(skvar.__path__, "skvar."):
        if module.name.split(".")[1] not in ("__main__", "cli", "experiments", "report", "testing"):
            for _, cls in inspect.getmembers(import_module(module.name), inspect.isclass):
                is_own = cls.__module__ == module.name and issubclass(cls, BaseEstimator)
                if is_own and not inspect.isabstract(cls) and cls.__init__ is not object.__init__:
                    assert stable_name(path_of(cls)) in TRUSTED, "name it in core/_stored.py"
                    assert issubclass(cls, Stored)
    assert all(issubclass(resolve(name), Stored) for name in ADDED)


def test_every_class_inside_a_model_or_a_result_has_a_stable_name():
    models = user_script.estimators()
    scorer = {"skvar.metrics.fz0_scorer"}
    assert {stable_name(name) for name in names_in(models)} - scorer <= TRUSTED.keys()
    assert {stable_name(name) for name in names_in(user_script.results())} <= HOMES.keys()


def through_skops(model):
    content = skops.io.dumps(model)
    return skops.io.loads(content, trusted=skops.io.get_untrusted_types(data=content))


@pytest.mark.parametrize("reopen", [lambda model: pickle.loads(pickle.dumps(model)), through_skops])
def test_an_old_estimator_gets_later_parameters_and_attributes(reopen, monkeypatch):
    added = {"interpolate": True, "rows_": lambda model: len(model.history_), "quantile": 0.2}
    monkeypatch.setitem(ADDED, "skvar.HistoricalVaR", added)
    unfitted = skvar.HistoricalVaR(quantile=0.05, window=100)
    fitted = clone(unfitted).fit(user_script.X, user_script.Y)
    for model in (unfitted, fitted):
        del model.window, model.interpolate
    unfitted, fitted = reopen(unfitted), reopen(fitted)
    expected = skvar.HistoricalVaR(quantile=0.05, interpolate=True).get_params()
    assert clone(unfitted).get_params() == clone(fitted).get_params() == expected
    assert fitted.rows_ == len(user_script.X)
    with pytest.raises(NotFittedError):
        check_is_fitted(unfitted)
