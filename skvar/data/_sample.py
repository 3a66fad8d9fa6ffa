"""The sample data, which come with the arch package."""

import io
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import pandas as pd


def arch_data(name: str) -> pd.DataFrame:
    """One of the arch package's daily tables, such as "sp500"."""
    # Finding the package, rather than importing it, saves a second.
    spec = find_spec("arch")
    if spec is None or spec.origin is None:
        raise ImportError("The sample data come with the arch package: pip install arch.")
    path = Path(spec.origin).parent / "data" / name / f"{name}.csv.gz"
    frame = pd.read_csv(path, index_col="Date", na_values=".")
    dates = pd.to_datetime(frame.index, format="%m/%d/%Y")
    return frame.set_axis(dates.as_unit("us").rename("date"))  # as the reader gives them


def load_sp500(*, volume: bool = False, vix: bool = False) -> pd.DataFrame:
    """Daily closes of the S&P 500 from 1999 to 2018, as shipped with the arch package.

    Parameters
    ----------
    volume : bool
        Add the column `volume`.
    vix : bool
        Add the column `vix`, which is NaN before 2014.

    Returns
    -------
    DataFrame
        The column `SP500`, and those asked for, by ascending date.

    Examples
    --------
    >>> load_sp500().shape
    (5031, 1)
    """
    market = arch_data("sp500")
    sample = pd.DataFrame({"SP500": market["Adj Close"]})
    if volume:
        sample["volume"] = market["Volume"].astype(float)
    if vix:
        sample["vix"] = arch_data("vix")["vix"]
    return sample


def sample_file(exog: Sequence[str]) -> io.StringIO:
    """The sample as an open file, with those of `exog` that it offers."""
    wanted = {name.strip().lower() for name in exog}
    file = io.StringIO(load_sp500(volume="volume" in wanted, vix="vix" in wanted).to_csv())
    file.name = "the S&P 500 sample"
    return file
