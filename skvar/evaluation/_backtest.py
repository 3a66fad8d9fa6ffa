"""Run every test that the given forecasts allow."""

import math
import warnings
from typing import Any

import pandas as pd

from skvar.core._checks import check_count, check_quantile, check_tail
from skvar.core._exceptions import DataWarning, SmallSampleWarning
from skvar.core._levels import min_sample_size
from skvar.data._forecast_checks import backtest_warnings
from skvar.evaluation import _distribution_tests, _es_tests, _expectile_tests, _var_tests
from skvar.evaluation._inputs import Sample, Untestable, check_significance, make_sample
from skvar.evaluation._result import BacktestResult, Test, TestResult
from skvar.evaluation._traffic_light import traffic_light
from skvar.metrics._losses import expectile_loss, fz0_loss, pinball_loss

# The tests, by the argument of `backtest` that they need.
TESTS = {
    "var": _var_tests.TESTS,
    "es": _es_tests.TESTS,
    "pit": _distribution_tests.TESTS,
    "expectile": _expectile_tests.TESTS,
}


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
    expectile : array-like or float, optional
        Expectile forecasts on the scale of `realized`. Adds their test and score.
    expectile_level : float, optional
        The level of `expectile`.
    significance : float
        A test rejects when its p-value is at most this.
    n_simulations : int, optional
        Simulated histories for each Monte Carlo p-value. Default: 1,999, or more for long horizons.
    random_state : int
        The seed of the simulations.

    Returns
    -------
    BacktestResult
        The table of tests, the traffic light, the mean losses and an overall status.

    Warns
    -----
    DataWarning
        If `var` seems to be in other units, at another level or to have seen its own outcome, or
        if the rows overlap while `horizon` is 1.

    References
    ----------
    Kupiec, P. H. (1995). Techniques for verifying the accuracy of risk measurement models. Journal
    of Derivatives 3(2), 73-84. Rows `kupiec`, `binomial` and `first_failure`.

    Christoffersen, P. F. (1998). Evaluating interval forecasts. International Economic Review
    39(4), 841-862. Rows `independence` and `conditional_coverage`.

    Engle, R. F. and Manganelli, S. (2004). CAViaR: conditional autoregressive value at risk by
    regression quantiles. Journal of Business & Economic Statistics 22(4), 367-381. Row `dq`.

    Christoffersen, P. F. and Pelletier, D. (2004). Backtesting value-at-risk: a duration-based
    approach. Journal of Financial Econometrics 2(1), 84-108. Row `duration`.

    Basel Committee on Banking Supervision (1996). Supervisory framework for the use of
    "backtesting" in conjunction with the internal models approach to market risk capital
    requirements. Row `traffic_light`.

    Acerbi, C. and Székely, B. (2014). Back-testing expected shortfall. Risk 27(11), 76-81.

    McNeil, A. J. and Frey, R. (2000). Estimation of tail-related risk measures for heteroscedastic
    financial time series: an extreme value approach. Journal of Empirical Finance 7, 271-300.

    Nolde, N. and Ziegel, J. F. (2017). Elicitability and backtesting: perspectives for banking
    regulation. Annals of Applied Statistics 11(4), 1833-1874. Also row `expectile_calibration`.

    Bayer, S. and Dimitriadis, T. (2022). Regression-based expected shortfall backtesting. Journal
    of Financial Econometrics 20(3), 437-471.

    Wang, Q., Wang, R. and Ziegel, J. (2022). E-backtesting. arXiv:2209.00991. Row `e_backtest`.

    Du, Z. and Escanciano, J. C. (2017). Backtesting expected shortfall: accounting for tail risk.
    Management Science 63(4), 940-958.

    Berkowitz, J. (2001). Testing density forecasts, with applications to risk management. Journal
    of Business & Economic Statistics 19(4), 465-474.

    Dufour, J.-M. (2006). Monte Carlo tests with nuisance parameters. Journal of Econometrics
    133(2), 443-477. The simulated p-values.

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
    level = math.nan if expectile is None else check_quantile(expectile_level, "expectile_level")
    sample = make_sample(realized, given, quantile, level, horizon, n_simulations, random_state)
    if sample.days < (needed := min_sample_size(quantile)):
        warnings.warn(
            f"{sample.days} forecasts are too few to test quantile={quantile:g}: "
            f"it takes {needed:,} to expect one exception.",
            SmallSampleWarning,
            stacklevel=2,
        )
    noted = getattr(var, "attrs", {}).get("quantile", quantile)  # by walk_forward
    if not math.isclose(noted, quantile):
        message = f"var was forecast at quantile={noted:g}, but is tested at {quantile:g}."
        warnings.warn(message, DataWarning, stacklevel=2)
    for message in backtest_warnings(-sample.loss, sample.var, quantile, horizon):
        warnings.warn(message, DataWarning, stacklevel=2)

    rows = _run_tests(sample, horizon, significance)
    light, zone, multiplier = traffic_light(sample, horizon, significance)
    rows = {name: rows[name] for name in TESTS["var"]} | {"traffic_light": light} | rows
    return BacktestResult(
        tests=pd.DataFrame.from_dict(rows, orient="index").rename_axis("test"),
        days=sample.days,
        exceptions=len(sample.hits),
        zone=zone,
        multiplier=multiplier,
        scores=_scores(sample),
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

    Parameters
    ----------
    realized : array-like
        Returns or profits, oldest first, losses negative.
    expectile : array-like or float
        The forecasts for those same rows, on the scale of `realized`.
    level : float
        The level of the expectile.
    horizon : int
        The number of rows that each outcome spans, as in `backtest`.
    significance : float
        The test rejects when its p-value is at most this.
    n_simulations, random_state : int
        The number of simulated histories and their seed, as in `backtest`.

    Returns
    -------
    Series
        A row like those of `BacktestResult.tests`, with the mean expectile loss as `score`.

    References
    ----------
    Nolde, N. and Ziegel, J. F. (2017). Elicitability and backtesting: perspectives for banking
    regulation. Annals of Applied Statistics 11(4), 1833-1874.

    Examples
    --------
    >>> import numpy as np
    >>> realized = np.random.default_rng(1).normal(size=1000)
    >>> backtest_expectile(realized, -1.0, level=0.01)["verdict"]
    'The forecasts lie above the true expectile.'
    """
    level, horizon = check_quantile(level, "level"), check_count(horizon, "horizon")
    given = {"expectile": expectile}
    sample = make_sample(realized, given, math.nan, level, horizon, n_simulations, random_state)
    ((name, row),) = _run_tests(sample, horizon, check_significance(significance)).items()
    return pd.Series(row | {"score": _scores(sample)["expectile"]}, name=name)


def _run_tests(sample: Sample, horizon: int, significance: float) -> dict[str, dict[str, Any]]:
    """A row for each test whose forecasts were given."""
    parts = sample.without_overlap(horizon)
    return {
        name: _run_test(test, parts, significance)
        for needed, tests in TESTS.items()
        if len(getattr(sample, needed))
        for name, test in tests.items()
    }


def _run_test(test: Test, parts: list[Sample], significance: float) -> dict[str, Any]:
    """Test each non-overlapping series and report the worst, with Bonferroni's correction."""
    results, reason = [], ""
    for part in parts:
        try:
            results.append(test.run(part))
        except Untestable as error:
            reason = str(error)
    if not results:
        where = " once overlap is removed" if len(parts) > 1 else ""
        blank = TestResult(math.nan, math.nan, "", "")
        return blank.to_row(f"Not computed{where}: {reason}.", significance) | {
            "result": "untested"
        }
    worst = min(results, key=lambda result: result.pvalue)
    if len(parts) > 1:
        method = f"{worst.method}, Bonferroni"
        worst = TestResult(worst.statistic, worst.pvalue * len(parts), method, worst.if_rejected)
    return worst.to_row(test.if_passed, significance)


def _scores(sample: Sample) -> dict[str, float]:
    realized, scores = -sample.loss, {}
    if len(sample.var):
        scores["pinball"] = pinball_loss(realized, sample.var, quantile=sample.quantile)
    if len(sample.es) and (sample.es > 0).all():
        scores["fz0"] = fz0_loss(realized, sample.var, sample.es, quantile=sample.quantile)
    if len(sample.expectile):
        level = sample.expectile_level
        scores["expectile"] = expectile_loss(realized, sample.expectile, level=level)
    return scores
