import pytest

from skvar.core._exceptions import DataWarning
from skvar.data._read import load_returns
from tests.data.prices import OTHER, PRICES, B

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "weights",
    [
        *["A=1.2,GC=F=-0.2", "a = 120%, gc=f = -20%", "A=1,2;GC=F=-0,2", "A=1,2,GC=F=-0,2"],
        *["1.2,-0.2", {"GC=F": -0.2, "A": 1.2}, [1.2, -0.2]],
        *["ticker,weight\nA,1.2\nGC=F,-0.2\n", "A;1,2\nGC=F;(0,2)\n", "A,GC=F\n1.2,-0.2\n"],
        "Report,Weights\nRows,2\nName,Symbol,Price,Weight (%)\nAlpha,A,5,120\nGold,GC=F,6,-20\n",
        "Report,Weights\nRows,2\n\nasset,weight\nA,1.2\nGC=F,-0.2\n",
    ],
)
def test_weights(file, tmp_path, weights):
    if "\n" in weights:
        (tmp_path / "weights.txt").write_text(weights)
        weights = str(tmp_path / "weights.txt")
    loaded = load_returns([file(**{"A": PRICES, "GC=F": OTHER})], weights=weights)
    assert loaded.weights.to_dict() == {"A": 1.2, "GC=F": -0.2}
    assert list(loaded.weights.index) == list(loaded.returns)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (None, "2 assets: A, B.*--column.*--weights"),
        ("A=1,C=1", "no asset or column 'C'"),
        ("A=1,A=2", "'A' twice"),
        ("A=1,a=2", "one asset of its own"),
        ("A=1,B", "cannot read 'B'"),
        ("A=half", "cannot read"),
        ("A=0,B=0", "are zero"),
        ("0.2,0.3,0.5", "3 weights for 2 assets"),
        ("absent.csv", "no file"),
    ],
)
def test_bad_weights(file, weights, cause):
    with pytest.raises(ValueError, match=cause):
        load_returns([file(A=PRICES, B=OTHER)], weights=weights)


def test_word_in_the_first_row_of_weights_is_not_taken_for_a_unit(file, tmp_path):
    (tmp_path / "w.csv").write_text("asset,weight\nA,half\nB,0.5\n")
    with pytest.raises(ValueError, match=r"line 2.*'half'"):
        load_returns([file(A=PRICES, B=OTHER)], weights=tmp_path / "w.csv")


def test_bare_percent_weights_are_questioned(file):
    with pytest.warns(DataWarning, match="100 times"):
        load_returns([file(A=PRICES, B=OTHER)], weights="A=60,B=40")


def test_numbers_of_shares_are_questioned(file, tmp_path):
    (tmp_path / "w.csv").write_text("asset,shares\nA,2\nB,3\n")
    with pytest.warns(DataWarning, match="'shares' is used as weights"):
        load_returns([file(A=PRICES, B=OTHER)], weights=tmp_path / "w.csv")


def test_asset_without_weight_costs_no_dates(file):
    loaded = load_returns([file(A=PRICES, B=B[80:])], weights="A=1")
    assert loaded.returns.index.equals(PRICES.index[1:])
