"""Basel's rules: zones, multipliers, desk limits, missing values and the two P&Ls."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skvar import backtest
from skvar.exceptions import DataWarning


@pytest.mark.parametrize(
    ("count", "zone", "multiplier", "frtb"),
    [
        (0, "green", 3, 1.5),
        (4, "green", 3, 1.5),
        (5, "yellow", 3.4, 1.7),
        (6, "yellow", 3.5, 1.76),
        (7, "yellow", 3.65, 1.83),
        (8, "yellow", 3.75, 1.88),
        (9, "yellow", 3.85, 1.92),
        (10, "red", 4, 2),
        (30, "red", 4, 2),
    ],
)
def test_basel_table_on_the_last_250_days(count, zone, multiplier, frtb):
    hit = np.r_[np.ones(20), np.arange(250) < count]
    result = backtest(-2.0 * hit, 1.0, quantile=1 - 0.99, n_simulations=19)
    assert (result.zone, result.multiplier, result.frtb_multiplier) == (zone, multiplier, frtb)
    assert f"(FRTB {frtb:.2f})" in result.tests.at["traffic_light", "verdict"]


@pytest.mark.parametrize(
    ("quantile", "days", "count", "within"),
    [
        (0.01, 300, 12, True),
        (0.01, 300, 13, False),
        (0.025, 300, 30, True),
        (0.025, 300, 31, False),
        (0.01, 200, 12, None),
        (0.01, 200, 13, False),
        (0.05, 300, 60, None),
    ],
)
def test_the_desk_limits_of_frtb(quantile, days, count, within):
    hit = (np.arange(days) >= days - count) | (np.arange(days) < days - 250)
    result = backtest(-2.0 * hit, 1.0, quantile=quantile, n_simulations=19)
    assert result.within_desk_limit is result.to_dict()["within_desk_limit"] is within
    assert ("BROKEN" in str(result)) == (within is False)


def test_with_overlap_the_light_allows_for_choosing_the_worst_series():
    hit = np.isin(range(250), [3, 108, 153, 205, 206, 207])  # three of them in rows 3, 8, 13, ...
    result = backtest(-2.0 * hit, 1.0, quantile=0.01, horizon=5, n_simulations=199)
    row = result.tests.loc["traffic_light"]
    assert (row["statistic"], result.zone) == (3, "green")  # yellow, had there been one series
    assert row["pvalue"] == pytest.approx(5 * stats.binom.sf(2, 50, 0.01))


def year(exceptions):
    realized = pd.Series(0.5, pd.bdate_range("2020-01-01", periods=250))
    realized.iloc[exceptions] = -2.0
    return realized


@pytest.mark.parametrize("blank", ["realized", "var"])
def test_a_missing_value_is_an_exception(blank):
    rows = pd.DataFrame({"realized": year([20, 90, 150, 200]), "var": 1.0, "es": 2.0})
    whole = backtest(**rows, quantile=0.01)
    gaps = rows.index[100:106]
    rows.loc[gaps, blank] = np.nan
    with pytest.warns(
        DataWarning, match="missing on 6 of the rows.*2020-05-20, then at 2020-05-21"
    ):
        result = backtest(**rows, quantile=0.01)
    assert (result.days, result.exceptions, result.zone, result.multiplier) == (250, 10, "red", 4)
    assert (result.missing, result.status) == (list(gaps), "rejected")
    assert result.coverage == "too many exceptions"
    assert result.to_dict()["missing"][0] == "2020-05-20"
    # A missing value has no size.
    assert result.tests.statistic.acerbi_szekely_z1 == whole.tests.statistic.acerbi_szekely_z1
    assert result.scores["pinball"] == pytest.approx((4 * 0.99 + 240 * 0.015) / 244)


@pytest.mark.filterwarnings("ignore::skvar.SkvarWarning")
@pytest.mark.parametrize(
    ("realized", "var", "horizon", "days", "missing"),
    [
        ("xxxxx", "..xxx", 1, 3, []),  # warm-up
        (".xxxx", "xxxxx", 1, 4, []),
        ("xxxx.", "xxxxx", 1, 4, []),  # tomorrow's forecast
        ("xxx..", "xxxx.", 1, 3, []),
        ("xx.xx", "xx.xx", 1, 4, []),  # a holiday
        ("xxxxx", "xxx..", 1, 5, [3, 4]),
        ("xx...", "xxxxx", 1, 4, [2, 3]),
        ("xx...", "xxxxx", 3, 2, []),
    ],
)
def test_which_incomplete_rows_count(realized, var, horizon, days, missing):
    series = ([1.0 if mark == "x" else np.nan for mark in marks] for marks in (realized, var))
    result = backtest(*series, quantile=0.25, horizon=horizon, n_simulations=199)
    assert (result.days, result.missing) == (days, missing)


def test_the_greater_count_of_actual_and_hypothetical_pnl_counts():
    few, many = year([10, 70, 140]), year([30, 70, 95, 160, 175, 220, 240])
    for actual, hypothetical, worse in [(few, many, "hypothetical"), (many, few, "actual")]:
        result = backtest(actual, 1.0, hypothetical=hypothetical, quantile=0.01)
        assert (result.pnl, result.exceptions, result.other.exceptions) == (worse, 7, 3)
        assert result.multiplier == 3.65


def test_the_light_and_the_status_may_come_from_the_pnl_with_fewer_exceptions():
    days = np.arange(1000)
    spread = -2.0 * np.isin(days, [90, 130, 290, 310, 420, 560, 600, 730, 810, 960])
    burst = -2.0 * np.isin(days, range(900, 906))
    result = backtest(spread, 1.0, hypothetical=burst, quantile=0.01)
    assert (result.pnl, result.zone, result.status) == ("actual", "yellow", "rejected")
    assert result.verdict.startswith("On hypothetical P&L")
