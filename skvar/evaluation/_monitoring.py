"""The backtest of forecasts as they were published, whichever version made them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import row_label
from skvar.core._compounding import held_returns
from skvar.core._exceptions import SmallSampleWarning, warn_of_data
from skvar.core._levels import confidence
from skvar.evaluation._backtest import backtest
from skvar.evaluation._result import BacktestResult


@dataclass(frozen=True)
class PublishedForecast:
    """A forecast, with all that it takes to compute its outcome later.

    The fields are stored by name, so a new one needs a default. `last_return` is the return on
    the day `as_of`, by which the series is known again.
    """

    as_of: str
    VaR: float
    ES: float
    quantile: float
    horizon: int
    compound: bool
    in_money: bool
    assets: list[str]
    weights: list[float] | None
    last_return: float
    model: str
    version: int
    warnings: list[str] = field(default_factory=list)

    @property
    def task(self) -> tuple[str, int, bool]:
        """Forecasts can be tested together only if they share this."""
        return confidence(self.quantile), self.horizon, self.in_money


@dataclass(frozen=True, eq=False)
class Monitoring:
    """Published forecasts against what then happened.

    Attributes
    ----------
    name : str
        The registered name.
    quantile : float
        The tail probability of the forecasts.
    horizon : int
        The number of periods that each outcome spans.
    in_money : bool
        Whether the numbers are money, and not fractions of the position's value.
    forecasts : DataFrame
        The forecasts whose outcome is known, dated by the day on which it became known: `as_of`,
        `realized`, `VaR`, `ES`, `exception`, `version`, `model` and the `warning` given then.
    backtest : BacktestResult or None
        Every test of those forecasts, or None if there are none yet. Only the e-backtest stays
        valid when it is looked at every day.
    pending : int
        The number of forecasts whose outcome is not known yet.
    missing : list of str
        The dates of the data, since the first forecast, on which none was published.
    data : str
        A line that says what was read.
    warnings : list of str
        Every warning about the data or the record.
    """

    name: str
    quantile: float
    horizon: int
    in_money: bool
    forecasts: pd.DataFrame
    backtest: BacktestResult | None
    pending: int
    missing: list[str]
    data: str
    warnings: list[str]

    @property
    def days(self) -> int:
        """The number of forecasts whose outcome is known."""
        return len(self.forecasts)

    @property
    def exceptions(self) -> int:
        """The number of losses above the published VaR."""
        return int(self.forecasts["exception"].sum())

    @property
    def expected(self) -> float:
        """The mean number of exceptions of correct forecasts."""
        return self.days * self.quantile

    @property
    def zone(self) -> str | None:
        """The Basel traffic light of the last 250 forecasts, or None if there are none."""
        return None if self.backtest is None else self.backtest.zone

    @property
    def e_value(self) -> float:
        """The highest wealth so far of the e-backtest, a daily bet of 1 against the forecasts.

        Overlapping outcomes share that 1 among their series, so 20 is the limit at any horizon.
        """
        if self.backtest is None:
            return 1.0
        wealth = self.backtest.tests.at["e_backtest", "statistic"] / self.backtest.horizon
        return float(np.fmax(wealth, 1.0))

    @property
    def alarm(self) -> bool:
        """Whether the light is red or the e-backtest rejects. `skvar monitor` then exits with 1."""
        return bool(self._alarms())

    @property
    def verdict(self) -> str:
        """The reason for `alarm`, in a sentence or two."""
        if self.backtest is None:
            return "No published forecast has an outcome yet."
        if alarms := self._alarms():
            return " ".join(alarms)
        text = f"The traffic light is {self.zone}, and the e-backtest does not reject."
        if self.zone == "red":
            text += " The light rests on one exception only."
        elif self.expected < self.backtest.horizon:
            text += " With so few forecasts, a poor model could pass too."
        return text

    def _alarms(self) -> list[str]:
        if self.backtest is None:
            return []
        alarms = []
        # In the first days, one exception is enough to turn the light red.
        if self.zone == "red" and self.exceptions > 1:
            alarms.append("The traffic light is red: VaR is exceeded too often.")
        if self.backtest.tests.at["e_backtest", "result"] == "reject":
            alarms.append("The e-backtest rejects: losses beyond VaR are too many or too large.")
        return alarms

    @property
    def versions(self) -> pd.DataFrame:
        """One row for each run of versions with one model: its dates, forecasts and exceptions."""
        model = self.forecasts["model"]
        spells = self.forecasts.groupby((model != model.shift()).cumsum().to_numpy())
        return spells.agg(
            model=("model", "first"),
            first_version=("version", "first"),
            last_version=("version", "last"),
            first=("as_of", "first"),
            last=("as_of", "last"),
            days=("exception", "size"),
            exceptions=("exception", "sum"),
        ).reset_index(drop=True)

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain Python types.

        Returns
        -------
        dict
            What `skvar monitor --json` prints. `breaches` are the `forecasts` with an exception.
        """
        names = "name quantile horizon days exceptions expected zone e_value alarm verdict pending"
        dated = self.forecasts.set_axis([row_label(day) for day in self.forecasts.index])
        rows = dated.reset_index(names="date").to_dict("records")
        return {name: getattr(self, name) for name in names.split()} | {
            "units": "money" if self.in_money else "fraction",
            "multiplier": None if self.backtest is None else self.backtest.multiplier,
            "missing": self.missing,
            "warnings": self.warnings,
            "versions": self.versions.to_dict("records"),
            "breaches": [row for row in rows if row["exception"]],
            "forecasts": rows,
        }


def with_outcomes(published: Sequence[PublishedForecast], returns: pd.DataFrame) -> pd.DataFrame:
    """Forecasts of the assets in `returns`, each with its outcome: NaN if that is not known yet.

    `row` is the position of `as_of` in the returns. A forecast whose date they lack is left out.
    """
    rows = returns.index.get_indexer(pd.DatetimeIndex([each.as_of for each in published]))
    values, records, agrees = returns.to_numpy(float), [], []
    for forecast, row in zip(published, rows.tolist(), strict=True):
        if row < 0:
            continue
        own, weights = values[row : row + forecast.horizon + 1], forecast.weights or [1.0]
        agrees.append(abs(own[0] @ weights - forecast.last_return) <= 0.02 * abs(forecast.VaR))
        is_known, outcome = len(own) > forecast.horizon, np.nan
        if is_known:
            outcome = held_returns(own, forecast.horizon, float(forecast.compound))[0] @ weights
        records.append(
            {
                "date": returns.index[row + forecast.horizon] if is_known else pd.NaT,
                "row": row,
                "as_of": forecast.as_of,
                "realized": outcome,
                **{key: getattr(forecast, key) for key in ("VaR", "ES", "version", "model")},
                "warning": " ".join(forecast.warnings),
            }
        )
    differ = [record["as_of"] for record, same in zip(records, agrees, strict=True) if not same]
    if 2 * len(differ) > len(agrees):
        problem = "These returns differ from those that the forecasts were made from, on the same "
        problem += "dates. Check the file, its column and its kind."
        if len(agrees) > 2:  # more than a corrected price explains
            raise ValueError(problem)
        warn_of_data(problem)
    elif len(differ) > 2 + 0.02 * len(agrees):
        warn_of_data(
            f"{len(differ):,} forecasts, from {differ[0]} to {differ[-1]}, were made from other "
            "returns than these. They are counted. If they were of another series, delete their "
            "runs."
        )
    columns = ["date", "row", "as_of", "realized", "VaR", "ES", "version", "model", "warning"]
    return pd.DataFrame(records, columns=columns)


def backtest_published(known: pd.DataFrame, quantile: float, horizon: int) -> BacktestResult | None:
    """Test rows of `with_outcomes`. Nights may be missing, so the outcomes may overlap less."""
    if known.empty:
        return None
    rows = known["row"].to_numpy()
    overlap = int((np.searchsorted(rows, rows + horizon) - np.arange(len(rows))).max())
    # A young record is ordinary use. The verdict says that it is thin.
    with warnings.catch_warnings(action="ignore", category=SmallSampleWarning):
        return backtest(
            known["realized"], known["VaR"], known["ES"], quantile=quantile, horizon=overlap
        )
