"""Models against GJR-GARCH with skewed t, on the markets that no training or choice has seen.

    python -m experiments.studies.accuracy [MODEL...] [--per-kind N] [--closes] [--short]

Forecasts run from 2016 on, on an expanding window with a refit every 250 days. `--unlike` instead
uses hourly, weekly, monthly, P&L, illiquid and undated series.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import skvar
from experiments.markets import KINDS, REFIT_EVERY, first_test_row, is_testable, kind_of, markets
from experiments.support import markdown
from experiments.unlike_markets import unlike_series
from skvar.core._reach import configured
from skvar.experiments._catalogue import CATALOGUE, default_model

BASELINE = "baseline"


class Case(NamedTuple):
    """A series to forecast from row `first` on."""

    kind: str
    name: str
    returns: pd.Series
    bars: pd.DataFrame | None
    first: int
    refit_every: int = REFIT_EVERY


def daily_cases(per_kind: int | None, side: int, closes_only: bool) -> Iterator[Case]:
    """The markets that are set aside, or the first few of each kind."""
    testable = {name: bars for name, bars in markets(set_aside=True).items() if is_testable(bars)}
    for kind, title in KINDS.items():
        for name in [name for name in testable if kind_of(name) == kind][:per_kind]:
            returns = side * skvar.to_returns(testable[name]["close"])
            bars = None if closes_only else testable[name]
            yield Case(title, name, returns, bars, first_test_row(returns.index))


def unlike_cases(per_kind: int | None, *, set_aside: bool = True) -> Iterator[Case]:
    """Series made from markets with 20 years of prices. The later 60% of each is forecast."""
    long = {n: b["close"] for n, b in markets(set_aside=set_aside).items() if len(b) > 5000}
    names = [n for kind in KINDS for n in [n for n in long if kind_of(n) == kind][:per_kind]]
    for (kind, name), returns in unlike_series({name: long[name] for name in names}).items():
        first = max(120, round(0.4 * len(returns)))
        yield Case(kind, name, returns, None, first, len(returns) // 5)


def scores(model: Any, case: Case, level: float) -> dict[str, Any]:
    """The losses and exceptions of a model on one series. FZ0 is in percent units."""
    forecasts = skvar.walk_forward(
        configured(model, quantile=level),
        case.returns,
        min_train=case.first,
        refit_every=case.refit_every,
        **({} if case.bars is None else {"bars": case.bars}),
    )
    realized, var, es = (100 * forecasts[column] for column in ("realized", "VaR", "ES"))
    return {
        "level": level,
        "kind": case.kind,
        "series": case.name,
        "pinball": skvar.metrics.pinball_loss(realized, var, quantile=level),
        "FZ0": skvar.metrics.fz0_loss(realized, var, es, quantile=level)
        if es.min() > 0
        else np.nan,
        "exceptions": (-realized > var).sum(),
        "expected": level * len(var),
    }


def summary(records: list[dict[str, Any]]) -> pd.DataFrame:
    """For each level and model: its loss over the baseline's, in all and by kind of market."""
    table = pd.DataFrame(records).set_index(["model", "level", "kind", "series"])
    table["log"] = np.log(table["pinball"] / table.xs(BASELINE)["pinball"])
    groups = table.groupby(["level", "model"])
    overall = {
        "all": np.exp(groups["log"].mean()),
        "exceptions / expected": groups["exceptions"].sum() / groups["expected"].sum(),
        "FZ0": groups["FZ0"].mean(skipna=False),
    }
    by_kind = np.exp(table.groupby(["level", "model", "kind"])["log"].mean().unstack())
    return pd.DataFrame(overall).join(by_kind).sort_values(["level", "all"]).round(3)


def main() -> None:
    """Run, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"default: all of {', '.join(CATALOGUE)}")
    parser.add_argument("--levels", type=float, nargs="+", default=[0.01, 0.025])
    parser.add_argument("--per-kind", type=int, help="use only so many markets of each kind")
    parser.add_argument("--closes", action="store_true", help="leave out the bars")
    parser.add_argument("--short", action="store_true", help="hold short positions")
    parser.add_argument("--unlike", action="store_true", help="use series unlike daily returns")
    options = parser.parse_args()
    warnings.simplefilter("ignore", skvar.SkvarWarning)
    cases = daily_cases(options.per_kind, -1 if options.short else 1, options.closes)
    records = []
    for case in unlike_cases(options.per_kind) if options.unlike else cases:
        for level in options.levels:
            baseline = scores(skvar.GARCHVaR(), case._replace(bars=None), level)
            records.append({"model": BASELINE, **baseline})
            for name in options.models or CATALOGUE:
                records.append({"model": name, **scores(default_model(name), case, level)})
    print(markdown(summary(records)))


if __name__ == "__main__":
    main()
