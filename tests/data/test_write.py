import csv
import io

import pandas as pd
import pytest

from skvar.data import write_csv
from skvar.data.table._table import read_table

pytestmark = pytest.mark.filterwarnings("error")


def test_written_text_cannot_be_a_formula_and_reads_back():
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", "plain"]
    frame = pd.DataFrame({"=name": pd.Categorical(texts), "value": -0.1}, pd.Index(texts, name="@"))
    out = io.StringIO()
    write_csv(frame, out)
    cells = [cell for row in csv.reader(io.StringIO(out.getvalue())) for cell in row]
    assert [cell for cell in cells if cell[0] in "=+-@"] == ["-0.1"] * 5
    table = read_table(io.StringIO(out.getvalue()))
    assert table.text("=name") == table.text("@") == texts


def test_written_text_hides_no_formula_behind_another_separator():
    out = io.StringIO()
    write_csv(pd.Series(["a;=1", " =1", "\t=1"], name="note"), out, index=False)
    assert out.getvalue().splitlines() == ["note", "a;'=1", "' =1", "'\t'=1"]
