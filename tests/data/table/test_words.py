import io

from skvar.data.table._table import read_table
from skvar.data.table._words import Vocabulary, Words, normalise


def test_names_are_compared_without_case_accents_or_punctuation():
    assert normalise(" Zamknięcie_(PLN)") == "zamknieciepln"
    assert normalise("%") == "%"


def test_the_callers_vocabulary_joins_two_header_rows():
    text = "Measure,Rain,Wind\nStation,Oslo,Oslo\n2024-01-15,1.5,7\n2024-01-16,0.5,9\n"
    weather = Vocabulary(keys=Words("station"), fields=Words("rain wind"))
    assert read_table(io.StringIO(text), None, weather).columns[1:] == ["Rain Oslo", "Wind Oslo"]
    assert read_table(io.StringIO(text)).columns[1:] == ["Rain", "Wind"]
