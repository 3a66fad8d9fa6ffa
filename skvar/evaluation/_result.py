"""The result of one statistical test, and of a whole backtest."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from skvar.core._levels import confidence
from skvar.evaluation._inputs import Sample

# If fewer independent exceptions than this are expected, the tests miss most wrong models.
_THIN_EVIDENCE = 5
TOO_MANY, TOO_FEW = "too many exceptions", "too few exceptions"


class TestResult(NamedTuple):
    """What one test found. `method` is how the p-value was computed."""

    statistic: float
    pvalue: float
    method: str
    if_rejected: str
    asymptotic_pvalue: float = math.nan

    def to_row(self, if_passed: str, significance: float) -> dict[str, Any]:
        """A row of `BacktestResult.tests`."""
        rejects = self.pvalue <= significance
        return {
            "statistic": float(self.statistic),
            "pvalue": min(float(self.pvalue), 1.0),
            "result": "reject" if rejects else "pass",
            "verdict": self.if_rejected if rejects else if_passed,
            "method": self.method,
            "asymptotic_pvalue": float(self.asymptotic_pvalue),
        }


class Test(NamedTuple):
    """A statistical test: its title in reports, its function, and its verdict if it passes."""

    title: str
    run: Callable[[Sample], TestResult]
    if_passed: str


class Suite(dict[str, Test]):
    """Tests by the name of their function, which is also their row in the table."""

    def add(self, title: str, if_passed: str) -> Callable[[Callable[[Sample], TestResult]], Test]:
        """A decorator that makes a function the next test of this suite."""
        return lambda run: self.setdefault(run.__name__, Test(title, run, if_passed))


def pvalue_text(pvalue: float) -> str:
    if math.isnan(pvalue):
        return "-"
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def statistic_text(statistic: float) -> str:
    return "-" if math.isnan(statistic) else f"{statistic + 0.0:.4g}"


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult:
    """The evidence on one series of forecasts. Print it for a summary.

    Attributes
    ----------
    tests : DataFrame
        One row for each test: `statistic`, `pvalue`, `result` ("pass", "reject" or "untested"),
        `verdict` in words, the `method` of the p-value, and the textbook `asymptotic_pvalue`.
    days, exceptions : int
        The number of forecasts, and of losses above VaR.
    zone : {"green", "yellow", "red"}
        The Basel traffic light of the last 250 rows.
    multiplier : float or None
        Basel's 1996 capital multiplier, 3 to 4. Only 250 days of one-day 99% VaR have one.
    scores : dict
        The mean `pinball` loss and, where their forecasts allow, the `fz0` and `expectile` losses.
    quantile, significance : float
        As passed to `backtest`.
    horizon : int
        As passed to `backtest`.
    """

    tests: pd.DataFrame
    days: int
    exceptions: int
    zone: str
    multiplier: float | None
    scores: dict[str, float]
    quantile: float
    horizon: int
    significance: float

    @property
    def expected(self) -> float:
        """The mean number of exceptions of a correct model."""
        return self.days * self.quantile

    @property
    def coverage_passes(self) -> bool:
        """Whether the number of exceptions fits the level, by Kupiec's test."""
        return self.tests.at["kupiec", "result"] == "pass"

    @property
    def coverage(self) -> str:
        """Kupiec's result in words: "passes", "too many exceptions" or "too few exceptions"."""
        if self.coverage_passes:
            return "passes"
        return TOO_MANY if self.tests.at["kupiec", "verdict"].startswith("Too many") else TOO_FEW

    @property
    def rejections(self) -> list[str]:
        """The tests that reject, the strongest evidence first."""
        rejected = self.tests[self.tests["result"] == "reject"]
        return list(rejected.sort_values("pvalue", kind="stable").index)

    @property
    def pvalue(self) -> float:
        """One p-value for the whole table: the smallest, times the number of tests computed."""
        pvalues = self.tests["pvalue"].dropna()
        return min(1.0, float(pvalues.min()) * len(pvalues))

    @property
    def status(self) -> str:
        """One word for it all: "rejected", "doubtful", "inconclusive" or "passed".

        Among a dozen tests one often rejects by chance. So "rejected" needs the table's joint
        `pvalue` to be significant, or a red light; a lone rejection or a yellow light is
        "doubtful". "inconclusive" means too few independent periods to expect one exception.
        """
        if self.pvalue <= self.significance or self.zone == "red":
            return "rejected"
        if self.rejections or self.zone == "yellow":
            return "doubtful"
        return "passed" if self.expected / self.horizon > 1 - 1e-9 else "inconclusive"

    @property
    def verdict(self) -> str:
        """The reason for `status`, in a sentence or two."""
        computed, failed = int(self.tests["pvalue"].count()), self.rejections
        if self.status == "inconclusive":
            return "There are too few periods to judge a tail this far out."
        if not failed:
            light = "" if self.zone == "green" else f", but the traffic light is {self.zone}"
            text = f"None of {computed} tests rejects the forecasts{light}."
            if self.expected / self.horizon < _THIN_EVIDENCE:
                periods = self.days // self.horizon
                text += f" With {periods:,} independent periods, a poor model could pass too."
            return text
        tally = f"{len(failed)} of {computed} tests reject{'s' * (len(failed) == 1)}"
        weight = "too strongly to be chance" if self.status == "rejected" else "which may be chance"
        return f"{tally}, {weight}. {self.tests.at[failed[0], 'verdict']}"

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain Python types.

        Returns
        -------
        dict
            The attributes and properties, each score, and `tests` with a dict for each test.
        """
        names = (
            "days exceptions expected quantile horizon significance zone multiplier "
            "coverage_passes coverage status pvalue verdict"
        )
        summary = {name: getattr(self, name) for name in names.split()}
        return summary | self.scores | {"tests": self.tests.to_dict(orient="index")}

    def __repr__(self) -> str:
        width = max(map(len, self.tests.index))
        lines = [
            f"{confidence(self.quantile)} VaR, {self.days:,} forecasts: {self.exceptions:,} "
            f"exception{'s' * (self.exceptions != 1)}, {self.expected:,.1f} expected, "
            f"{self.zone} zone.",
            f"{self.status.capitalize()}. {self.verdict}",
            f"Each row is the worst of {self.horizon} series without overlap.\n"
            * (self.horizon > 1),
            f"{'test':{width}}  statistic  p-value  result    verdict",
        ]
        lines += [
            f"{row.Index:{width}}  {statistic_text(row.statistic):>9}  "
            f"{pvalue_text(row.pvalue):>7}  {row.result:8}  {row.verdict}"
            for row in self.tests.itertuples()
        ]
        return "\n".join(lines)
