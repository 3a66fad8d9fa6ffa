"""Every public name is documented, and every type that it returns is public too.

To list what is missing in some packages: python -m tests.test_docstrings skvar.data skvar.report
"""

import dataclasses
import inspect
import pkgutil
import re
import sys
from functools import cache, cached_property
from importlib import import_module

import pytest
from numpydoc.docscrape import get_doc_object
from numpydoc.validate import validate

import skvar
from skvar.base import RiskEstimator

PACKAGES = ["skvar"] + [
    f"skvar.{found.name}"
    for found in pkgutil.iter_modules(skvar.__path__)
    if found.name in skvar.__all__
]
# numpydoc's codes: a summary; known sections in order; each parameter, in order and described;
# Returns or Yields.
RULES = {"GL06", "GL07", "GL08", "SS01", "PR01", "PR02", "PR03", "PR07", "PR10", "RT01", "YD01"}
# Beside these, every subclass of RiskEstimator names its sources.
WITH_REFERENCES = {
    "GPRPortfolioPricer",
    "MultiQuantile",
    "backtest",
    "backtest_expectile",
    "compare",
    "pnl_attribution",
}


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("skvar.")


def exported(package):
    module = import_module(package)
    found = {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    return {name: thing for name, thing in found.items() if is_ours(thing) and callable(thing)}


def public(package):
    """The functions and classes of a package, and the methods and properties that we wrote."""
    for name, thing in exported(package).items():
        if inspect.isclass(thing) or inspect.isfunction(inspect.unwrap(thing)):
            yield name, thing
        for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            code = code_of(value)
            if not member.startswith("_") and inspect.isroutine(code) and is_ours(code):
                yield f"{name}.{member}", value


def code_of(member):
    if isinstance(member, property):
        return member.fget
    return member.func if isinstance(member, cached_property) else member


def fields_of(thing):
    is_dataclass = dataclasses.is_dataclass(thing)
    names = [f.name for f in dataclasses.fields(thing)] if is_dataclass else []
    return [name for name in getattr(thing, "_fields", names) if not name.startswith("_")]


def docstring_faults(thing):
    if code_of(thing) is not thing:
        return [] if inspect.getdoc(thing) else ["The property has no docstring"]
    doc = get_doc_object(thing)
    errors = dict.fromkeys(validate(doc)["errors"])
    faults, rules = [], RULES
    if fields := fields_of(thing):  # a result may list its fields as Attributes
        rules = RULES - {"PR01"}
        listed = ",".join(item.name for item in doc["Parameters"] + doc["Attributes"])
        if missing := [name for name in fields if name not in re.findall(r"\w+", listed)]:
            faults.append(f"Fields {missing} not documented")
    faults += [f"{code} {message}" for code, message in errors if code in rules]
    is_model = inspect.isclass(thing) and issubclass(thing, RiskEstimator)
    needs_sources = (is_model and not inspect.isabstract(thing)) or (
        thing.__name__ in WITH_REFERENCES
    )
    if needs_sources and not any(doc["References"]):
        faults.append("No References section found")
    return faults


@cache
def public_types():
    return {thing for package in PACKAGES for thing in exported(package).values()}


def private_types_returned(thing):
    """skvar's unexported classes in a return annotation, or in the fields of a result."""
    annotations = inspect.get_annotations(code_of(thing))
    names = fields_of(thing) if inspect.isclass(thing) else ["return"]
    written = " ".join(str(annotations.get(name, "")) for name in names)
    # Read as text, since a type that is imported under TYPE_CHECKING cannot be evaluated.
    own = inspect.getmodule(code_of(thing))
    source = inspect.getsource(own)
    hidden = []
    for module, name in re.findall(r"(?:([\w.]+)\.)?(\w+)", written):
        imported = re.search(rf"from (skvar\S*) import (\([^)]*|.*)\b{name}\b", source)
        home = module if module.startswith("skvar.") else imported and imported[1]
        found = getattr(import_module(home) if home else own, name, None)
        if inspect.isclass(found) and is_ours(found) and found not in public_types():
            hidden.append(f"{found.__name__} is returned but not exported")
    return hidden


def faults_in(package, check):
    once = {thing: name for name, thing in public(package)}  # methods are inherited many times
    return [f"{name}: {fault}" for thing, name in once.items() for fault in check(thing)]


@pytest.mark.parametrize("package", PACKAGES)
def test_public_names_are_documented(package):
    assert faults_in(package, docstring_faults) == []


@pytest.mark.parametrize("package", PACKAGES)
def test_returned_types_are_exported(package):
    assert faults_in(package, private_types_returned) == []


def test_the_checks_see_faults():
    from skvar.experiments._search_space import candidate

    def stale(returns, level):
        """Do something.

        Parameters
        ----------
        returns, quantile : array
            The data.
        """
        return returns, level

    assert [fault[:4] for fault in docstring_faults(stale)] == ["PR01", "PR02", "RT01"]
    assert private_types_returned(candidate) == ["Candidate is returned but not exported"]


if __name__ == "__main__":
    for package in sys.argv[1:] or PACKAGES:
        for check in (docstring_faults, private_types_returned):
            print(*faults_in(package, check), sep="\n")
