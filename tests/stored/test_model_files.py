"""Models saved by earlier releases still give the forecasts that they gave then.

Running this file adds the models that no format has yet. Never rewrite one.
"""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skvar
from skvar.core._reach import configured
from skvar.experiments._catalogue import CATALOGUE, default_model
from skvar.serving._forecaster import Forecaster
from skvar.serving._model_file import FORMAT, dumps, loads

HERE = Path(__file__).parent
CURRENT = HERE / f"format{FORMAT}"
PRICES = skvar.data.load_sp500().iloc[:421]


def answer(name, content):
    if name == "pricer":
        pricer = loads("pricer", content)["pricer"]
        return pricer.predict(pricer.market.spot.to_frame().T * 1.01)
    return Forecaster.from_bytes(content).predict(PRICES.reset_index())[["VaR", "ES"]].tail(3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "path", sorted(HERE.glob("format*/*.skops")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_stored_model_gives_its_old_answer(path):
    expected = np.loadtxt(path.with_suffix(".txt"))
    assert_allclose(answer(path.stem, path.read_bytes()), expected, rtol=1e-6)


def missing():
    return {*CATALOGUE, "pricer"} - {path.stem for path in HERE.glob("format*/*.skops")}


def test_every_model_and_the_current_format_are_stored():
    assert not missing()
    assert list(CURRENT.glob("*.skops"))


def saved(name):
    if name == "pricer":
        book, market = skvar.derivatives.sample_book()
        pricer = skvar.GPRPortfolioPricer(book, market).fit(market.simulate(500, random_state=0))
        return dumps("pricer", {"pricer": pricer})
    rows = skvar.to_returns(PRICES[:401])
    model = configured(default_model(name), quantile=0.05).fit(*skvar.make_xy(rows))
    columns, recent = list(rows), (rows.to_numpy(), rows.index.to_numpy())
    return Forecaster(
        name, {}, [model], 0.05, 1, None, "prices", columns, None, [], columns, *recent
    ).to_bytes()


if __name__ == "__main__":
    CURRENT.mkdir(exist_ok=True)
    for name in missing():
        path = CURRENT / f"{name}.skops"
        path.write_bytes(saved(name))
        np.savetxt(path.with_suffix(".txt"), answer(name, path.read_bytes()), "%.12g")
