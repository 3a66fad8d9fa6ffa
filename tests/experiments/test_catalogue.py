"""The models that commands know by name."""

import inspect

import pytest

import skvar
from skvar.core._reach import parts
from skvar.data._returns import known_rows, split_xy
from skvar.experiments._catalogue import CATALOGUE, default_model, model_name
from skvar.experiments._search_space import _check_values, full_repr
from skvar.serving import _model_file
from tests.support import garch_returns

# These two only wrap a model that the user brings, so no name could stand for them.
UNNAMED = (skvar.MultiQuantile, skvar.RegressorVaR)
EXPORTED = [
    item
    for item in map(skvar.__getattr__, skvar.__all__)
    if inspect.isclass(item) and hasattr(item, "predict_risk") and item not in UNNAMED
]


@pytest.mark.parametrize("estimator", EXPORTED)
def test_every_exported_model_is_in_the_catalogue_under_its_class_name(estimator):
    assert estimator in map(type, parts(default_model(estimator.__name__)))


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_model_has_a_valid_space_and_survives_the_registry(name):
    model, space = default_model(name), CATALOGUE[name][1]
    assert space or set(model.get_params()) == {"quantile", "horizon"}
    for key, values in space.items():
        _check_values(model, key, values)
    rows = known_rows(garch_returns(600))
    model.fit(*split_xy(rows, 1))
    loaded = _model_file.loads("test", _model_file.dumps("test", {"model": model}))["model"]
    assert skvar.predict_risk(loaded, rows).equals(skvar.predict_risk(model, rows))
    assert full_repr(loaded) == full_repr(model)


def test_names_forgive_case_and_punctuation_but_not_spelling():
    assert [model_name(n) for n in ("GARCH", "quantile-linear", "FHS")] == [
        "garch",
        "linear",
        "filtered",
    ]
    with pytest.raises(ValueError, match="Did you mean garch"):
        model_name("garhc")
