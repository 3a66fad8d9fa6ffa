import json

import numpy as np
import pandas as pd
import pytest

from skvar.derivatives import Book, Market, book_risk
from skvar.report import BookFitDisplay, BookReport
from skvar.report._style import new_axes


@pytest.fixture(scope="module")
def report():
    """Two shares worth 100 each, in a fall of 30% and a rise of 10%."""
    book = Book([{"underlying": "A", "type": "stock", "quantity": 2}])
    market = Market([{"underlying": "A", "spot": 100, "volatility": 0.3, "rate": 0.02}])
    names = pd.Index(["=crash", "<b>rally"], name="scenario")
    scenarios = market.shocked(pd.DataFrame({"A": [-0.3, 0.1]}, names))
    return BookReport(book_risk(book, market, scenarios, quantile=[]), scenarios, stress=True)


def test_the_tables_and_the_json_hold_the_pnl(report):
    assert report.summary[0] == "The book is worth 200.00. Positions: 1."
    assert report.tables["P&L by scenario"]["full revaluation"].tolist() == ["-60.000", "20.000"]
    rows = json.loads(json.dumps(report.to_dict()))["pnl"]
    assert [row["full"] for row in rows] == pytest.approx([-60, 20])


def test_names_stay_text_in_the_page_and_the_csv(report, tmp_path):
    report.write(tmp_path / "book.HTML")
    report.write_pnl(tmp_path / "pnl.csv")
    assert "&lt;b&gt;rally" in (tmp_path / "book.HTML").read_text()
    table = pd.read_csv(tmp_path / "pnl.csv", index_col="scenario")
    assert table.loc["'=crash", "pnl_full"] == pytest.approx(-60)


def test_an_unknown_ending_is_refused_and_the_file_is_kept(report, tmp_path):
    (tmp_path / "book.csv").write_text("mine")
    with pytest.raises(ValueError, match="format"):
        report.write(tmp_path / "book.csv")
    assert (tmp_path / "book.csv").read_text() == "mine"


def test_other_scenarios_are_refused(report):
    with pytest.raises(ValueError, match="not the scenarios of the result"):
        BookReport(report.result, report.scenarios[::-1])


@pytest.mark.parametrize("age", [False, True])
def test_the_fit_plot_shows_todays_value_when_volatility_moves(age):
    book = Book([{"underlying": "A", "type": "put", "strike": 90, "maturity": 0.2, "quantity": -9}])
    market = Market([{"underlying": "A", "spot": 100, "volatility": 0.2, "rate": 0.02}])
    scenarios = {"A": [85, 110], "A:volatility": [0.18, 0.6], "elapsed": 0.04 * age}
    pricer = book_risk(book, market, scenarios, quantile=[]).pricer
    lines = BookFitDisplay(pricer, "A").plot(new_axes()).ax_.lines
    curve, dot = lines[2 if age else 0], lines[-1]
    assert dot.get_xydata().tolist() == [[100, book.value(market)]]
    assert np.interp(100, *curve.get_data()) == pytest.approx(book.value(market), rel=1e-3)
