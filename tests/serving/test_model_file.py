import io
import os
import sys
import zipfile

import pytest
import skops.io
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skvar
from skvar.serving._model_file import FORMAT, dumps, is_trusted, loads, plugins

PLUGIN = {
    "__init__.py": "from skvar import EWMAVaR\nfrom sklearn.base import BaseEstimator\n"
    "class Mine(EWMAVaR): pass\nclass Plain: pass\ndef make(): return Mine()",
    "steps.py": "from skvar import LagFeatures\nclass Step(LagFeatures): pass",
    "__main__.py": "raise SystemExit('the command ran')",
}


@pytest.fixture(params=["desk_models", "firm.desk_models"])
def plugin(request, tmp_path, monkeypatch):
    """An installed distribution `desk-models`, alone or in a namespace that it shares."""
    package, info = tmp_path / request.param.replace(".", "/"), tmp_path / "desk_models-1.dist-info"
    package.mkdir(parents=True)
    info.mkdir()
    for name, text in PLUGIN.items():
        (package / name).write_text(text)
    (package.parent / "desk_models_other.py").write_text("raise SystemExit('another was imported')")
    (info / "METADATA").write_text("Name: desk-models\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[skvar.models]\nmine = {request.param}:make\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield request.param
    for name in [name for name in sys.modules if name.startswith(("desk_models", "firm"))]:
        del sys.modules[name]


def test_a_file_holds_stable_names_only(returns):
    X, y = skvar.make_xy(returns)
    book, market = skvar.derivatives.sample_book()
    state = {
        "model": make_pipeline(skvar.LagFeatures(), skvar.QuantileLinear()).fit(X, y),
        "pricer": skvar.GPRPortfolioPricer(book, market).fit(market.simulate(50, random_state=0)),
    }
    content = dumps("test", state)
    names = skops.io.get_untrusted_types(data=content)
    assert {"skvar.LagFeatures", "skvar.derivatives.Book", "skvar.stored.Position"} <= set(names)
    assert b'"skvar.models._' not in zipfile.ZipFile(io.BytesIO(content)).read("schema.json")
    assert not [name for name in names if "._" in name]
    assert_array_equal(loads("test", content)["model"].predict(X), state["model"].predict(X))
    assert plugins(content) == ()


def test_types_that_are_not_listed_are_refused(monkeypatch):
    for name in ("posix.system", "skvar.models._filtered.Rows", "skvar.experiments.Study"):
        assert not is_trusted(name)
    state = {"step": FunctionTransformer(os.getcwd)}
    foreign = skops.io.dumps({"format": 1, "kind": "test", "state": state})
    with pytest.raises(ValueError, match=r"does not trust: \w+.getcwd"):
        loads("test", foreign)
    with pytest.raises(ValueError, match="does not trust"):
        dumps("test", state)
    monkeypatch.setenv("SKVAR_TRUSTED_TYPES", f"a.B, {os.getcwd.__module__}.getcwd")
    assert loads("test", foreign)["step"].func is os.getcwd


def test_a_newer_damaged_or_other_file_is_refused():
    with pytest.raises(ValueError, match=f"format {FORMAT + 1}.*Upgrade"):
        loads("test", skops.io.dumps({"format": FORMAT + 1, "kind": "test", "state": {}}))
    with pytest.raises(ValueError, match="damaged"):
        loads("test", b"not a model")
    with pytest.raises(ValueError, match="is a pricer, not a forecaster"):
        loads("forecaster", dumps("pricer", {}))


def test_a_plugins_estimators_are_trusted_while_it_is_installed(plugin, tmp_path):
    module = __import__(f"{plugin}.steps", fromlist=["Step"])
    model = make_pipeline(module.Step(), sys.modules[plugin].make())
    content = dumps("test", {"model": model})
    assert repr(loads("test", content)["model"]) == repr(model)
    assert plugins(content) == ("desk-models",)
    (tmp_path / "desk_models-1.dist-info" / "entry_points.txt").unlink()
    with pytest.raises(ValueError, match=r"desk_models.Mine.*plugin, install it"):
        loads("test", content)


def test_nothing_else_in_or_beside_a_plugin_is_trusted(plugin):
    for name in (".Plain", ".make", ".BaseEstimator", ".Absent", ".__main__.X", "_other.X"):
        assert not is_trusted(plugin + name)
