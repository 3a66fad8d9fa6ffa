import json

import pandas as pd
import pytest

from skvar.derivatives import Book, Market, book_risk
from skvar.report import BookReport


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
