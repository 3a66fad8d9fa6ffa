"""What a study returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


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
    leaderboard : DataFrame
        A row a model, the lowest loss first: its backtest scores, next forecast and parameters.
    failures : dict
        Why each model that is not on the leaderboard failed.
    warnings : list of str
    contributions : DataFrame or None
        For a portfolio, the forecast split among the assets by their shares in the historical tail.
    model_uri, version, run_id
        The champion's address, its version, and the parent run, which holds the daily forecasts.
    report : Path or None
        The local copy of the HTML report.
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

    @property
    def coverage_passes(self) -> bool:
        """Whether the champion passes coverage. If not, no model did."""
        return bool(self.leaderboard.at[self.champion, "coverage_passes"])


@dataclass(frozen=True, eq=False)
class StudyResult:
    """The outcomes of a study.

    Attributes
    ----------
    name : str
        Of the MLflow experiment.
    tracking_uri : str
        The store's address, without credentials.
    outcomes : list of Outcome
        By series, then horizon, then confidence.
    failures : dict
        Why each name without an outcome got none.
    """

    name: str
    tracking_uri: str
    outcomes: list[Outcome]
    failures: dict[str, str]

    @property
    def champions(self) -> pd.DataFrame:
        """A row an outcome: its champion, that model's record, and the next forecast."""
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
        """A row a model, across the outcomes in which it ran.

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
