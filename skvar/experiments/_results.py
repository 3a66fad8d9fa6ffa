"""What a study returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skvar.serving._forecast import forecast_object


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result for one series, level and horizon.

    Attributes
    ----------
    name, series, quantile, horizon
        The registered name, and what it forecasts.
    champion, reason : str
        A row of `leaderboard`, and why it was chosen.
    forecast : dict
        `as_of`, `VaR` and `ES` of the registered model: fractions of value, or money if `in_money`.
    in_money : bool
        Whether the data are profits and losses in money, and not returns.
    leaderboard : DataFrame
        One row for each model, the lowest loss first: its scores, forecast and parameters.
    failures : dict
        Why each model that is not on the leaderboard failed.
    warnings : list of str
        About the data, the models and the champion's backtest.
    contributions : DataFrame or None
        For a portfolio, the forecast split among the assets at today's volatilities.
    model_uri, version, run_id
        The new version's address and number, and the parent run, which holds the daily forecasts.
        The address ends in `@champion`, or in `@challenger` if the version was not promoted.
    report : Path or None
        The local copy of the HTML report.
    value : float or None
        The value of the position, if the study gave one.
    held_because : sequence of str
        Why the version was not promoted. It is empty if it was.
    """

    name: str
    series: str
    quantile: float
    horizon: int
    champion: str
    reason: str
    forecast: dict[str, Any]
    in_money: bool
    leaderboard: pd.DataFrame
    failures: dict[str, str]
    warnings: list[str]
    contributions: pd.DataFrame | None
    model_uri: str
    version: int
    run_id: str
    report: Path | None
    value: float | None = None
    held_because: Sequence[str] = ()

    @property
    def promoted(self) -> bool:
        """Whether the new version got the alias `champion`. If not, it got `challenger`."""
        return not self.held_because

    @property
    def coverage_passes(self) -> bool:
        """Whether the champion passes coverage. If not, `reason` says on which side it fails."""
        return bool(self.leaderboard.at[self.champion, "coverage_passes"])

    def to_dict(self) -> dict[str, Any]:
        """The outcome in plain Python types.

        Returns
        -------
        dict
            One of the `outcomes` of `skvar run --json`. A missing score is NaN, not None.
        """
        meaning = ("quantile", "horizon", "in_money", "value", "contributions")
        keys = ("name", "series", "champion", "reason", "coverage_passes", "model_uri", "version")
        return {key: getattr(self, key) for key in (*keys, "run_id", "failures", "warnings")} | {
            "model": self.champion,
            "promoted": self.promoted,
            "held_because": list(self.held_because),
            "report": self.report and str(self.report),
            "forecast": forecast_object(self.forecast, **{k: getattr(self, k) for k in meaning}),
            "models": self.leaderboard.reset_index(names="name").to_dict("records"),
        }


@dataclass(frozen=True, eq=False)
class StudyResult:
    """The outcomes of a study.

    Attributes
    ----------
    name : str
        The name of the MLflow experiment.
    tracking_uri : str
        The store's address, without credentials.
    outcomes : list of Outcome
        By series, then horizon, then confidence.
    failures : dict
        Why each name without an outcome got none.
    warnings : sequence of str
        Every warning of the study: about the files, the failures and each outcome.
    """

    name: str
    tracking_uri: str
    outcomes: list[Outcome]
    failures: dict[str, str]
    warnings: Sequence[str] = ()

    @property
    def champions(self) -> pd.DataFrame:
        """One row for each outcome: its champion, that model's record, and the next forecast."""
        scores = ["days", "exceptions", "expected", "pinball", "fz0", "coverage_passes", "status"]
        rows = [
            {key: getattr(o, key) for key in ("name", "series", "quantile", "horizon", "champion")}
            | o.leaderboard.loc[o.champion, scores].to_dict()
            | o.forecast
            for o in self.outcomes
        ]
        return pd.DataFrame(rows).set_index("name")

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each model, across the outcomes in which it ran.

        `loss_ratio` is the geometric mean of its pinball loss over the lowest of each outcome.
        """
        rows = pd.concat(
            o.leaderboard.assign(
                champion=o.leaderboard.index == o.champion,
                ratio=np.log(o.leaderboard["pinball"] / o.leaderboard["pinball"].min()),
            )
            for o in self.outcomes
        )
        table = rows.groupby("model").agg(
            outcomes=("rank", "size"),
            champion=("champion", "sum"),
            coverage_passes=("coverage_passes", "sum"),
            mean_rank=("rank", "mean"),
            loss_ratio=("ratio", "mean"),
        )
        table["loss_ratio"] = np.exp(table["loss_ratio"])
        return table.sort_values("loss_ratio", kind="stable")

    def to_dict(self) -> dict[str, Any]:
        """The result in plain Python types.

        Returns
        -------
        dict
            What `skvar run --json` prints. The top level is the outcome of the first series, at its
            shortest horizon and highest confidence, with the `warnings` of the whole study. If
            the study had several tasks, there are also
            `outcomes`, `summary` and `not_registered`.
        """
        first = self.outcomes[0]
        levels = [
            o for o in self.outcomes if (o.series, o.horizon) == (first.series, first.horizon)
        ]
        result = levels[-1].to_dict() | {"tracking_uri": self.tracking_uri}
        result["warnings"] = list(self.warnings or result["warnings"])
        if len(self.outcomes) + len(self.failures) > 1:
            result["outcomes"] = [outcome.to_dict() for outcome in self.outcomes]
            result["summary"] = self.summary.reset_index(names="name").to_dict("records")
            result["not_registered"] = self.failures
        return result
