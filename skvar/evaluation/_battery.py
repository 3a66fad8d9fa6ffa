"""The list of tests, and how each becomes a row of the table."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from skvar.evaluation import _clustering, _coverage, _shortfall, _transforms
from skvar.evaluation._e_values import e_backtest
from skvar.evaluation._expectiles import expectile_calibration
from skvar.evaluation._record import Finding, Record, Untestable
from skvar.evaluation._shortfall_regression import bayer_dimitriadis


class Check(NamedTuple):
    """One test: its title, the series of a `Record` that it needs, and its words for a pass."""

    title: str
    needs: str
    run: Callable[[Record], Finding]
    clean: str


_COUNT_FITS = "The number of exceptions fits the level."

CHECKS = {
    "kupiec": Check("Kupiec", "var", _coverage.kupiec, _COUNT_FITS),
    "binomial": Check("Exact binomial", "var", _coverage.binomial, _COUNT_FITS),
    "first_failure": Check(
        "Time until first failure",
        "var",
        _coverage.first_failure,
        "The wait for the first exception is ordinary.",
    ),
    "independence": Check(
        "Christoffersen independence",
        "var",
        _clustering.independence,
        "No sign that one exception brings another.",
    ),
    "conditional_coverage": Check(
        "Conditional coverage",
        "var",
        _clustering.conditional_coverage,
        "Number and order of exceptions fit, taken together.",
    ),
    "dq": Check(
        "Dynamic quantile",
        "var",
        _clustering.dynamic_quantile,
        "No sign that VaR or recent exceptions foretell the next.",
    ),
    "duration": Check(
        "Duration", "var", _clustering.duration, "The waits between exceptions look random."
    ),
    "acerbi_szekely": Check(
        "Acerbi-Székely", "es", _shortfall.acerbi_szekely, "No sign that ES understates the tail."
    ),
    "mcneil_frey": Check(
        "McNeil-Frey", "es", _shortfall.mcneil_frey, "No sign that losses beyond VaR outrun ES."
    ),
    "nolde_ziegel": Check(
        "Nolde-Ziegel", "es", _shortfall.nolde_ziegel, "No sign that VaR or ES is off on average."
    ),
    "bayer_dimitriadis": Check(
        "Bayer-Dimitriadis", "es", bayer_dimitriadis, "No sign that ES is biased or mis-scaled."
    ),
    "e_backtest": Check(
        "E-backtest", "es", e_backtest, "Betting against ES won no more than luck would."
    ),
    "du_escanciano": Check(
        "Du-Escanciano", "pit", _transforms.du_escanciano, "The depth of the tail fits."
    ),
    "du_escanciano_conditional": Check(
        "Du-Escanciano conditional",
        "pit",
        _transforms.du_escanciano_conditional,
        "No sign that tail outcomes follow one another.",
    ),
    "berkowitz": Check(
        "Berkowitz", "pit", _transforms.berkowitz, "The whole forecast distribution fits."
    ),
    "expectile_calibration": Check(
        "Expectile calibration",
        "expectile",
        expectile_calibration,
        "No sign that the expectile is off on average.",
    ),
}
TITLES = {name: check.title for name, check in CHECKS.items()} | {"traffic_light": "Traffic light"}


def table_row(finding: Finding, clean: str, significance: float) -> dict[str, Any]:
    rejects = finding.pvalue <= significance
    return {
        "statistic": float(finding.statistic),
        "pvalue": min(float(finding.pvalue), 1.0),
        "result": "reject" if rejects else "pass",
        "verdict": finding.fault if rejects else clean,
        "method": finding.method,
        "asymptotic_pvalue": float(finding.asymptotic_pvalue),
    }


def _run(check: Check, parts: list[Record], significance: float) -> dict[str, Any]:
    """Test each non-overlapping series and report the worst, with Bonferroni's correction."""
    findings, reason = [], ""
    for part in parts:
        try:
            findings.append(check.run(part))
        except Untestable as error:
            reason = str(error)
    if not findings:
        where = " once overlap is removed" if len(parts) > 1 else ""
        blank = Finding(math.nan, math.nan, "", "")
        row = table_row(blank, f"Not computed{where}: {reason}.", significance)
        return row | {"result": "untested"}
    worst = min(findings, key=lambda finding: finding.pvalue)
    if len(parts) > 1:
        method = f"{worst.method}, Bonferroni"
        worst = Finding(worst.statistic, worst.pvalue * len(parts), method, worst.fault)
    return table_row(worst, check.clean, significance)


def run_battery(record: Record, horizon: int, significance: float) -> dict[str, dict[str, Any]]:
    """A row for each test whose inputs were supplied."""
    parts = record.without_overlap(horizon)
    return {
        name: _run(check, parts, significance)
        for name, check in CHECKS.items()
        if len(getattr(record, check.needs))
    }


def as_table(rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("test")
