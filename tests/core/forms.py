"""The forms in which users hold dates and tables."""

import pandas as pd
import polars as pl
import pyarrow as pa

INDEXES = {
    "naive": lambda dates: dates,
    "seconds": lambda dates: dates.as_unit("s"),
    "zoned": lambda dates: dates.tz_localize("America/New_York"),
    "closing time": lambda dates: (dates + pd.Timedelta(hours=16)).tz_localize("Europe/London"),
    "periods": lambda dates: dates.to_period("D"),
    "text": lambda dates: dates.strftime("%Y-%m-%d"),
    "slashes": lambda dates: dates.strftime("%Y/%m/%d"),
    "month names": lambda dates: dates.strftime("%d %b %Y"),
    "whole numbers": lambda dates: dates.strftime("%Y%m%d").astype(int),
    "date objects": lambda dates: pd.Index(dates.date),
    "categories": lambda dates: pd.CategoricalIndex(dates),
    "two levels": lambda dates: pd.MultiIndex.from_product([["A"], dates]),
    "Arrow dates": lambda dates: pd.Index(dates.date, dtype="date32[pyarrow]"),
    "Arrow text": lambda dates: dates.strftime("%Y-%m-%d").astype("string[pyarrow]"),
    "Arrow zoned": lambda dates: dates.tz_localize("Asia/Tokyo").astype(
        pd.ArrowDtype(pa.timestamp("us", "Asia/Tokyo"))
    ),
}


def _polars(frame):
    return pl.from_pandas(frame.rename_axis("date").reset_index()).cast({"date": pl.Date})


TABLES = {
    "polars": _polars,
    "polars, text last": lambda f: _polars(f).cast({"date": str}).select(*f.columns, "date"),
    "Arrow table": lambda frame: _polars(frame).to_arrow(),
    "date column": lambda frame: frame.rename_axis("date").reset_index(),
    "Arrow-backed": lambda frame: _polars(frame).to_pandas(use_pyarrow_extension_array=True),
}
