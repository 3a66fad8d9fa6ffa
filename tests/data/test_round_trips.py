"""Random tables in random dialects, whole and damaged."""

import io
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skvar import read_prices
from skvar.data import read_returns
from tests.data.dialects import Dialect, dialects, save

pytestmark = pytest.mark.filterwarnings("ignore::skvar.SkvarWarning")


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count, assets = draw(st.integers(20, 45)), draw(st.integers(1, 4))
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=draw(st.integers(0, 12_000)))
    levels = 10.0 ** rng.integers(0, 7, assets) * rng.choice([1, 1, 1, -1], assets)
    values = levels * np.exp(0.02 * rng.standard_normal((count, assets)).cumsum(axis=0))
    values = values.round(draw(st.sampled_from([2, 4, 6])))
    values[:, 1:][rng.random((count, assets - 1)) < draw(st.sampled_from([0, 0.3]))] = np.nan
    dates = pd.bdate_range(start, periods=count, name="date", unit="us")
    return pd.DataFrame(values, index=dates, columns=["AAA", "B.PA", "^C", "D=X"][:assets])


def assert_same(read, table):
    assert read.index.equals(table.index)
    np.testing.assert_array_equal(read[table.columns], table)


@given(tables(), dialects, st.booleans())
@settings(max_examples=100)
def test_table_comes_back_exactly(table, dialect, long):
    written = table.reset_index()
    if long:
        written = written.melt("date", var_name="ticker", value_name="close").dropna()
    read = read_prices(io.BytesIO(save(written, dialect)))
    assert read.shape == table.shape
    assert_same(read, table)


def attempt(reader, content):
    """The result, or None after an error that names the file."""
    file = io.BytesIO(content)
    file.name = "damaged.dat"
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            return reader(file)
        except ValueError as error:
            failure = error
    assert type(failure) is ValueError
    assert "damaged.dat" in str(failure) or reader is read_returns
    return None


@given(tables(), dialects, st.floats(0, 1, exclude_max=True))
@settings(max_examples=100)
def test_truncated_file_is_refused_or_gives_its_first_rows(table, dialect, share):
    dialect = replace(dialect, newest_first=False, columns_reversed=False, title=False)
    content = save(table.reset_index(), dialect)
    read = attempt(read_prices, content[: int(share * len(content))])
    if read is not None and len(read) > 1:
        assert dialect.container == "csv"
        # Nothing marks a text file that ends inside its last number.
        assert_same(read.iloc[:-1], table.iloc[: len(read) - 1][read.columns])


@given(
    tables(), dialects, st.lists(st.tuples(st.floats(0, 0.999), st.binary(max_size=4)), max_size=6)
)
@settings(max_examples=100)
def test_garbled_file_gives_a_table_or_the_clear_error(table, dialect, edits):
    content = bytearray(save(table.reset_index(), dialect))
    for share, noise in edits:
        at = int(share * len(content))
        content[at : at + 2] = noise
    for reader in (read_prices, read_returns):
        read = attempt(reader, bytes(content))
        assert read is None or (read.index.is_monotonic_increasing and read.index.is_unique)


@given(st.text(alphabet='0123456789,,;;\t."\n\n\n-/: %aé', max_size=60) | st.text(max_size=30))
@settings(max_examples=300)
def test_any_text_gives_a_table_or_the_clear_error(text):
    read = attempt(read_prices, text.encode())
    assert read is None or not np.isinf(read.to_numpy()).any()


@given(tables(), st.integers(0, 19), st.integers(0, 4), st.sampled_from(["?!", "1..2", "12x"]))
def test_one_spoilt_cell_is_named_by_its_line(table, row, column, noise):
    written = table.reset_index().astype(object)
    written.iat[row, column % written.shape[1]] = f"9{noise}"
    with pytest.raises(ValueError, match=f"line {row + 2}, column"):
        read_prices(io.BytesIO(save(written, Dialect())))
