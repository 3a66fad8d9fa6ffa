import shutil

import pytest

from skvar.experiments import _selection
from skvar.experiments.tracking._store import open_store
from tests.support import garch_returns


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("empty") / "mlruns"
    with open_store(folder):
        return folder


@pytest.fixture
def store(empty_store, tmp_path, monkeypatch):
    """A new store in ./mlruns of an empty working folder. Copying one is quicker than making it."""
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(empty_store, tmp_path / "mlruns")


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing is most of a small study's time."""
    monkeypatch.setattr(_selection, "_report", lambda *_: b"<html>")
    monkeypatch.setattr(_selection, "_picture", lambda *_: b"")


@pytest.fixture
def prices(tmp_path):
    """Prices in prices.csv, with the columns date and close."""
    series = (100 * (1 + garch_returns(900)).cumprod()).rename("close").rename_axis("date")
    series.to_csv(tmp_path / "prices.csv")
    return series
