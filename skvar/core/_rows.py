"""Validated input: the numbers of `X` together with their dates."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from skvar.core._checks import check_finite, row_label
from skvar.core._jit import as_kernel_array
from skvar.core._typing import Dates, Floats

_ISO_DATE = re.compile(r"\d{4}([-/.])\d\d\1\d\d")


@dataclass(frozen=True)
class Rows:
    """The checked rows of `X`, as a model's `_fit` and `_predict_tail` get them.

    Attributes
    ----------
    values : ndarray of shape (n_rows, n_columns)
        Finite floats. They may share memory with the caller's data, so do not change them.
    index, columns : Index or None
        The labels of `X`, if it had any.
    dates : ndarray of datetime64, or None
        In ascending order, if the index holds dates.
    """

    values: Floats
    index: pd.Index | None = None
    columns: pd.Index | None = None
    dates: Dates | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def returns(self) -> Floats:
        """The first column, as a contiguous array."""
        return as_kernel_array(self.values[:, 0])

    def labelled(self, values: Floats | None = None) -> Any:
        """Put the labels back, to pass the rows on to another estimator.

        Parameters
        ----------
        values : ndarray of shape (n_rows, n_columns), optional
            Numbers to use in place of the rows' own.

        Returns
        -------
        DataFrame or ndarray
            A DataFrame if `X` had labels.
        """
        values = self.values if values is None else values
        if self.index is None:
            return values
        return pd.DataFrame(values, index=self.index, columns=self.columns, copy=False)


def dates_of(index: pd.Index, name: str = "X") -> Dates | None:
    """The dates of an index, checked to be ascending; None if it holds no dates."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif not isinstance(index, pd.DatetimeIndex):
        if index.dtype.kind != "O" or len(index) == 0 or not _ISO_DATE.match(str(index[0])):
            return None
        index = pd.to_datetime(index, format="ISO8601", utc=True)
    if index.tz is not None:
        # Daily rows keep their calendar day; intraday rows are ordered in absolute time.
        index = index.tz_localize(None) if index.is_normalized else index.tz_convert(None)
    dates = index.to_numpy()
    if index.hasnans:
        raise ValueError(f"{name} has a missing date at row {np.isnat(dates).argmax()}.")
    ticks = dates.view(np.int64)
    backwards = ticks[1:] <= ticks[:-1]
    if backwards.any():
        row = int(backwards.argmax())
        raise ValueError(
            f"The dates of {name} must be in ascending order, each once; "
            f"{row_label(index[row + 1])} comes after {row_label(index[row])}. "
            "Sort the rows and remove duplicates."
        )
    return dates


def read_rows(estimator: Any, X: Any, *, reset: bool) -> Rows:
    """Validate `X`, and record or check its columns on the estimator."""
    if isinstance(X, pd.Series):
        X = returns_frame(X, None if reset else estimator)
    if not isinstance(X, pd.DataFrame):
        values = validate_data(estimator, X, reset=reset, dtype=np.float64, ensure_all_finite=False)
        check_finite(values, X, "X")
        return Rows(values)
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    values = X.to_numpy()
    # check_array costs as much as a warm refit, so a plain float frame goes round it.
    if values.dtype != np.float64 or values.size == 0:
        values = check_array(X, dtype=np.float64, ensure_all_finite=False, estimator=estimator)
    check_finite(values, X, "X")
    return Rows(values, X.index, X.columns, dates_of(X.index))


def read_target(estimator: Any, y: Any, rows: Rows) -> Floats:
    """Validate `y` against the rows that it belongs to."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None. "
            "skvar.make_xy(returns) builds X and y."
        )
    if isinstance(y, pd.Series) and y.dtype == np.float64:
        values = y.to_numpy()
    else:
        values = check_array(y, dtype=np.float64, ensure_2d=False, ensure_all_finite=False)
        values = column_or_1d(values, warn=True)
    if len(values) != len(rows):
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {len(rows)} and {len(values)}."
        )
    if rows.index is not None and hasattr(y, "iloc") and not rows.index.equals(y.index):
        raise ValueError(
            "X and y have different indexes. y must carry the label of the row that forecasts it; "
            "skvar.make_xy(returns) builds both."
        )
    check_finite(values, y, "y")
    return as_kernel_array(values)


def returns_frame(returns: Any, fitted: Any = None) -> pd.DataFrame:
    """Make a frame of a series or array; unnamed columns take the names a fitted model saw."""
    if isinstance(returns, pd.DataFrame):
        return returns
    frame = returns.to_frame() if isinstance(returns, pd.Series) else pd.DataFrame(returns)
    names = getattr(fitted, "feature_names_in_", ())
    if getattr(returns, "name", None) is None and len(names) == frame.shape[1]:
        frame.columns = names
    return frame
