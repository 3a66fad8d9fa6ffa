"""Check the inputs, run the tests, and gather the result."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from skvar.core._checks import check_count, check_quantile, check_tail, row_label
from skvar.core._exceptions import DataWarning, SmallSampleWarning
from skvar.core._typing import Bools, Floats
from skvar.evaluation._battery import CHECKS, as_table, run_battery, table_row
from skvar.evaluation._mistakes import doubts
from skvar.evaluation._record import Finding, Record
from skvar.evaluation._result import BacktestResult
from skvar.evaluation._traffic_light import WINDOW, multipliers, rolling_light
from skvar.metrics._losses import aligned, expectile_loss, fz0_loss, pinball_loss


def backtest(
    realized: Any,
    var: Any,
    es: Any = None,
    *,
    quantile: float,
    horizon: int = 1,
    pit: Any = None,
    expectile: Any = None,
    expectile_level: float | None = None,
    significance: float = 0.05,
    n_simulations: int | None = None,
    random_state: int = 0,
) -> BacktestResult:
    """Test VaR and ES forecasts against what happened.

    Parameters
    ----------
    realized : array-like
        Returns or profits, oldest first, losses negative.
    var, es : array-like or float
        The forecasts for those same rows, losses positive. An exception is `-realized > var`.
        `es` adds the tests of ES.
    quantile : float
        The tail probability: 0.01 for 99% VaR.
    horizon : int
        The number of rows that each outcome spans. Above 1 the rows overlap, so every test runs on
        each series of every `horizon`-th row, and reports the worst with its p-value multiplied by
        `horizon`. Leave it at 1 for multi-day outcomes that do not overlap.
    pit : array-like, optional
        The forecast probability of an outcome at or below `realized`. Adds the tests of
        Du-Escanciano and Berkowitz.
    expectile, expectile_level : optional
        Expectile forecasts on the scale of `realized`, and their level. Adds their test and score.
    significance : float
        A test rejects when its p-value is at most this.
    n_simulations : int, optional
        Histories behind each simulated p-value: 1,999, or more for long horizons.
    random_state : int
        Their seed.

    Warns
    -----
    DataWarning
        If `var` seems to be in other units, at another level or to have seen its own outcome, or
        if the rows overlap while `horizon` is 1.

    Examples
    --------
    >>> import numpy as np
    >>> realized = np.random.default_rng(1).normal(size=1000)
    >>> result = backtest(realized, 1.0, 1.5, quantile=0.01)
    >>> result.zone, result.coverage_passes
    ('red', False)
    >>> result.tests.loc["kupiec", "verdict"]
    'Too many exceptions: VaR is too low.'
    """
    quantile, horizon = check_tail(quantile), check_count(horizon, "horizon")
    significance = check_significance(significance)
    if (expectile is None) != (expectile_level is None):
        raise ValueError("expectile and expectile_level must be given together.")
    given = {"var": var, "es": es, "pit": pit, "expectile": expectile}
    record = _record(
        realized, given, quantile, expectile_level, horizon, n_simulations, random_state
    )
    if record.expected < 1 - 1e-9:
        warnings.warn(
            f"{record.days} forecasts are too few to test quantile={quantile:g}: "
            f"it takes {math.ceil(1 / quantile - 1e-9):,} to expect one exception.",
            SmallSampleWarning,
            stacklevel=2,
        )
    noted = getattr(var, "attrs", {}).get("quantile", quantile)  # by walk_forward
    if not math.isclose(noted, quantile):
        message = f"var was forecast at quantile={noted:g}, but is tested at {quantile:g}."
        warnings.warn(message, DataWarning, stacklevel=2)
    for message in doubts(-record.loss, record.var, quantile, horizon):
        warnings.warn(message, DataWarning, stacklevel=2)

    rows = run_battery(record, horizon, significance)
    light, zone, multiplier = _traffic_light(record, horizon, significance)
    of_var = {name: row for name, row in rows.items() if CHECKS[name].needs == "var"}
    return BacktestResult(
        tests=as_table(of_var | {"traffic_light": light} | rows),
        days=record.days,
        exceptions=len(record.hits),
        zone=zone,
        multiplier=multiplier,
        scores=_scores(record),
        quantile=quantile,
        horizon=horizon,
        significance=significance,
    )


def backtest_expectile(
    realized: Any,
    expectile: Any,
    *,
    level: float,
    horizon: int = 1,
    significance: float = 0.05,
    n_simulations: int | None = None,
    random_state: int = 0,
) -> pd.Series:
    """Test expectile forecasts that come without a VaR.

    `expectile` is on the scale of `realized`; the other arguments are those of `backtest`.
    Returns the row that `backtest` would, and the mean asymmetric squared error as `score`.

    Examples
    --------
    >>> import numpy as np
    >>> realized = np.random.default_rng(1).normal(size=1000)
    >>> backtest_expectile(realized, -1.0, level=0.01)["verdict"]
    'The forecasts lie above the true expectile.'
    """
    level, horizon = check_quantile(level, "level"), check_count(horizon, "horizon")
    given = {"expectile": expectile}
    record = _record(realized, given, math.nan, level, horizon, n_simulations, random_state)
    ((name, row),) = run_battery(record, horizon, check_significance(significance)).items()
    return pd.Series(row | {"score": _scores(record)["expectile"]}, name=name)


def check_significance(significance: Any) -> float:
    """Return a significance level, refusing a confidence level written in its place."""
    if check_quantile(significance, "significance") > 0.5:
        raise ValueError(f"significance is a small chance such as 0.05; got {significance:g}.")
    return float(significance)


def _record(
    realized: Any,
    given: dict[str, Any],
    quantile: float,
    expectile_level: float | None,
    horizon: int,
    n_simulations: int | None,
    random_state: int,
) -> Record:
    # Only the first series is required; `aligned` refuses None there.
    given = {
        name: values
        for at, (name, values) in enumerate(given.items())
        if values is not None or not at
    }
    outcome, *columns = aligned(realized, **given)
    series = dict.fromkeys(("var", "es", "pit", "expectile"), np.empty(0))
    series |= zip(given, columns, strict=True)
    _check_series(index_of(realized, *given.values()), outcome, series)
    if n_simulations is None:  # Bonferroni multiplies the smallest attainable p-value by horizon
        n_simulations = min(max(2000, 400 * horizon), 5000) - 1
    if expectile_level is not None:
        expectile_level = check_quantile(expectile_level, "expectile_level")
    return Record(
        loss=-outcome,
        quantile=quantile,
        expectile_level=expectile_level or math.nan,
        simulations=check_count(n_simulations, "n_simulations", 19),
        seed=(check_count(random_state, "random_state", 0),),
        **series,
    )


def index_of(realized: Any, *others: Any) -> pd.Index:
    """The labels of the first series that has any, else row numbers."""
    labelled = (series.index for series in (realized, *others) if hasattr(series, "iloc"))
    return next(labelled, pd.RangeIndex(len(realized)))


def check_order(index: pd.Index) -> None:
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError("The dates must ascend, each once. Sort them and remove duplicates.")


def check_sign(risk: Floats, name: str = "var") -> None:
    if (risk < 0).mean() > 0.5:
        raise ValueError(
            f"{name} is mostly negative, but VaR and ES show losses as positive here. "
            "If it is on the scale of returns, change its sign."
        )


def _check_series(index: pd.Index, outcome: Floats, series: dict[str, Floats]) -> None:
    def refuse(wrong: Bools, rule: str) -> None:
        if wrong.any():
            first = row_label(index[int(wrong.argmax())])
            raise ValueError(f"{rule}, but is not at {first} ({wrong.sum()} such rows in all).")

    check_order(index)
    var, es, pit = series["var"], series["es"], series["pit"]
    if len(var):
        check_sign(var)
    if len(es):
        refuse(es < var - 1e-9 * np.abs(var), "es must be at least var, with losses positive")
    refuse((pit < 0) | (pit > 1), "pit must be a probability")
    if len(pit):
        ranks = pit[-outcome > var]
        if 2 * (ranks > 0.5).sum() > len(ranks):
            raise ValueError(
                "pit is above 0.5 on most exceptions, where it should be near 0. It is the "
                "probability of a return at or below the realized one; for losses, give 1 - pit."
            )


def _traffic_light(
    record: Record, horizon: int, significance: float
) -> tuple[dict[str, Any], str, float | None]:
    """The row of the table, the zone and the capital multiplier."""
    hit = (record.loss > record.var)[-WINDOW:]
    count, pvalue, zone = rolling_light(hit, record.quantile, horizon).iloc[0]
    factors = multipliers(count, len(hit), record.quantile, horizon)
    words = f"{zone.capitalize()}: {count} exception{'s' * int(count != 1)} in the last {len(hit)}"
    words += " periods" if horizon == 1 else f" periods, in the worst of {horizon} series"
    if factors:
        words += f"; capital multiplier {factors[0]:.2f} (FRTB {factors[1]:.2f})"
    finding = Finding(count, pvalue, "exact" if horizon == 1 else "exact, Bonferroni", words + ".")
    return table_row(finding, finding.fault, significance), zone, factors[0] if factors else None


def _scores(record: Record) -> dict[str, float]:
    realized, scores = -record.loss, {}
    if len(record.var):
        scores["pinball"] = pinball_loss(realized, record.var, quantile=record.quantile)
    if len(record.es) and (record.es > 0).all():
        scores["fz0"] = fz0_loss(realized, record.var, record.es, quantile=record.quantile)
    if len(record.expectile):
        level = record.expectile_level
        scores["expectile"] = expectile_loss(realized, record.expectile, level=level)
    return scores
