"""The registered VaR model. Saved models name this module as their loader: it may not move."""

import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._exceptions import DataWarning, SkvarWarning
from skvar.core._reach import predict_risk
from skvar.core._typing import Dates, Floats
from skvar.data._kinds import KINDS, MONEY
from skvar.data._returns import known_rows, to_returns
from skvar.experiments._dates import iso_dates, parse_dates, with_dates

KIND = "forecaster"
RECENT_ROWS = 500
WARM_UP = 250
STALE_AFTER = 60
# Halfway between fractions and percent.
_OTHER_UNITS = 10


@dataclass(frozen=True)
class Forecaster:
    """A fitted champion, with what it takes to turn a file's values into its rows.

    `estimators` ends in the champion. Any before it are the champions of lower confidences in the
    same study, and it never forecasts less than they do. `recent` is the end of the training rows.
    """

    model: str
    params: dict[str, Any]
    estimators: list[Any]
    quantile: float
    horizon: int
    window: int | None
    kind: str
    assets: list[str]
    weights: list[float] | None
    exog: list[str]
    columns: list[str]
    recent: Floats
    recent_dates: Dates | None

    def to_bytes(self) -> bytes:
        from skvar.experiments._trust import dumps  # workers need not load skops

        return dumps(KIND, vars(self))

    @classmethod
    def from_bytes(cls, content: bytes) -> "Forecaster":
        from skvar.experiments._trust import loads

        return cls(**loads(KIND, content))

    @property
    def in_money(self) -> bool:
        return self.kind in MONEY

    @property
    def holdings(self) -> dict[str, float] | None:
        return None if self.weights is None else dict(zip(self.assets, self.weights, strict=True))

    def predict(self, frame: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """MLflow's entry: `date` and values in; `date`, `VaR` and `ES` out, a row a return."""
        values = frame[self.assets + self.exog].reset_index(drop=True)
        if self.recent_dates is not None:
            values = values.set_axis(parse_dates(frame["date"])).sort_index()
        returns = values[self.assets]
        if self.kind == "prices" and (returns < 0).any(axis=None):
            raise ValueError("The model takes prices, not returns, and some values are negative.")
        if self.kind in ("prices", "diff"):
            returns = to_returns(returns, "diff" if self.kind == "diff" else "simple")
        elif self.kind == "percent":
            returns = returns / 100
        exog = values[self.exog].ffill().loc[returns.index] if self.exog else None
        risk = self.risk(known_rows(returns, self.weights, exog))
        if self.recent_dates is not None:
            risk.insert(0, "date", iso_dates(risk.index))
        return risk.reset_index(drop=True)

    def risk(self, rows: pd.DataFrame) -> pd.DataFrame:
        """VaR and ES after each of some rows from `known_rows`, without refitting."""
        if isinstance(rows.index, pd.DatetimeIndex) != (self.recent_dates is not None):
            had = "without" if self.recent_dates is None else "with"
            raise ValueError(f"The model was fitted on rows {had} dates, and needs such rows.")
        self._refuse_levels(rows)
        for doubt, category in self._doubts(rows):
            warnings.warn(doubt, category, stacklevel=2)
        rows = rows if self.window is None else rows.iloc[-self.window :]
        X = with_dates(rows.set_axis(self.columns, axis=1))
        if self.recent_dates is not None:
            # The last rows had no outcome yet, so the estimators were not fitted on them.
            recent = pd.DataFrame(self.recent, self.recent_dates, self.columns)
            X = pd.concat([recent[recent.index < X.index[0]].iloc[-self.horizon :], X])
        risks = [predict_risk(estimator, X).iloc[-len(rows) :] for estimator in self.estimators]
        return pd.DataFrame(np.max(risks, axis=0), rows.index, ["VaR", "ES"])

    def recognises(self, rows: pd.DataFrame) -> bool | None:
        """Whether rows hold the returns that it was trained on; None if they share no date."""
        known, given = self.recent[:, 0], rows.iloc[:, 0].to_numpy()
        if isinstance(rows.index, pd.DatetimeIndex) != (self.recent_dates is not None):
            return None
        if self.recent_dates is not None:
            positions = rows.index.get_indexer(pd.DatetimeIndex(self.recent_dates))
            shared = positions >= 0
            return _agree(known[shared], given[positions[shared]]) if shared.any() else None
        last = known[-20:]
        if len(given) < len(last):
            return None
        windows = np.lib.stride_tricks.sliding_window_view(given, len(last))
        return _agree(last, windows[np.abs(windows - last).sum(axis=1).argmin()]) or None

    def is_ahead_of(self, rows: pd.DataFrame) -> bool:
        """Whether its training data end later than these rows."""
        return self.recent_dates is not None and rows.index[-1] < self.recent_dates[-1]

    def is_in_scale(self, rows: pd.DataFrame) -> bool:
        """Whether the returns in rows are of about the size that it was trained on."""
        known = np.abs(self.recent[:, 0]).mean()
        given = rows.iloc[-RECENT_ROWS:, 0].abs().mean()
        return bool(known / _OTHER_UNITS <= given <= known * _OTHER_UNITS)

    def _refuse_levels(self, rows: pd.DataFrame) -> None:
        """Prices taken for returns give nonsense, and a warning never reaches an HTTP client."""
        known, lowest = self.recent[:, 0], rows.iloc[:, 0].min()
        telling = 5 if lowest > known.max() else 50  # gains in a row that cannot be chance
        if lowest > 0 and len(rows) >= telling and (known < 0).mean() > 0.3:
            raise ValueError(
                f"The model takes {KINDS[self.kind]}, with losses among them, but these "
                f"{len(rows)} rows are all gains. Were prices given in their place?"
            )

    def _doubts(self, rows: pd.DataFrame) -> list[tuple[str, type[Warning]]]:
        doubts: list[tuple[str, type[Warning]]] = []
        shares_data = self.recognises(rows)
        if shares_data is False:
            doubt = "These returns differ from those that the model was fitted on, on the same "
            doubts.append((doubt + "dates. Check the series, its kind and weights.", DataWarning))
        elif not shares_data and len(rows) >= 20 and not self.is_in_scale(rows):
            doubt = "These returns are far larger or smaller than those that the model was fitted "
            doubt += f"on. Check the units: it takes {KINDS[self.kind]}."
            doubts.append((doubt, DataWarning))
        if len(rows) < min(WARM_UP, len(self.recent)):
            remedy = "Its memory fills in the rest only while they overlap its training data. "
            remedy = remedy if shares_data and self.recent_dates is not None else ""
            doubt = f"The history is too short: the model is given {len(rows)} returns. {remedy}"
            doubts.append((f"{doubt}Pass at least {WARM_UP}.", SkvarWarning))
        if self.recent_dates is None:
            return doubts
        fitted = pd.DatetimeIndex(self.recent_dates)
        ends = f"it was fitted up to {iso_dates(fitted)[-1]}, and the data end on "
        ends += iso_dates(rows.index[-1:])[0]
        age = (rows.index[-1] - fitted[-1]) / (fitted[-1] - fitted[0]) * (len(fitted) - 1)
        if age > STALE_AFTER:
            doubts.append((f"The model is stale: {ends}. Run the study again.", SkvarWarning))
        elif self.is_ahead_of(rows):
            doubts.append((f"The model has seen what it is to forecast: {ends}.", SkvarWarning))
        return doubts


def _agree(known: Floats, given: Floats) -> bool:
    """Equal but for rounding and a vendor's few corrections."""
    differs = np.abs(known - given) > 0.05 * np.abs(known).mean()
    return bool(differs.sum() <= 0.1 * np.count_nonzero(known))


def _load_pyfunc(path: str) -> Forecaster:
    # MLflow has put the model's copy of skvar first on the path. If another is in use here,
    # worker processes started later must not pick up that copy instead.
    copy = Path(path).parents[1] / "code"
    if not Path(__file__).is_relative_to(copy):
        sys.path[:] = [folder for folder in sys.path if Path(folder) != copy]
    return Forecaster.from_bytes(Path(path).read_bytes())
