"""Every model against arch's GJR-GARCH on the panel.

    python -m experiments.studies.panel [MODEL...]

The last 5,000 returns of each series, an expanding window from day 1,000, a refit every 250 days.
`--held-out` instead tests the default on data that its pooled coefficients were not fitted to.
"""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import skvar
from experiments.peers import arch_walk_forward
from experiments.support import markdown, panel
from experiments.training.pooled_fit import DAYS, fit_pooled
from skvar.core._reach import configured
from skvar.evaluation._var_tests import coverage_ratio
from skvar.experiments import log_results
from skvar.experiments._catalogue import CATALOGUE, default_model
from skvar.solvers import _pooled

LEVELS = (0.01, 0.025)
SCHEDULE = {"min_train": 1000, "refit_every": 250}
BASELINE = "arch GJR, skewed t"
# Series in one group move together, so they are left out together.
GROUPS = {"etf": "cmd", "crypto": "other", "bond": "other"}


def models() -> dict[str, Any]:
    """The command line's models, then a few combinations worth knowing."""
    plain = ("ewma", "historical", "ensemble")
    return {
        **{name: default_model(name) for name in CATALOGUE},
        **{f"ConformalVaR({name})": skvar.ConformalVaR(default_model(name)) for name in plain},
        "ensemble, trimmed": skvar.EnsembleVaR(combine="trimmed"),
        "ensemble, learned": skvar.EnsembleVaR(combine="learned"),
        "caviar, anchored": skvar.CAViaR(positive=True, anchor=0.05),
    }


def scores(forecasts: pd.DataFrame, quantile: float) -> dict[str, float]:
    """Losses and coverage of one series. FZ0 is in percent units, and needs ES above 0."""
    realized, var, es = (100 * forecasts[column] for column in ("realized", "VaR", "ES"))
    hits = (-realized > var).sum()
    return {
        "pinball": skvar.metrics.pinball_loss(realized, var, quantile=quantile),
        "fz0": skvar.metrics.fz0_loss(realized, var, es, quantile=quantile)
        if es.min() > 0
        else np.nan,
        "rate": hits / len(var),
        "rejected": stats.chi2.sf(coverage_ratio(hits, len(var), quantile), 1) < 0.05,
    }


def of_model(label: str, model: Any, series: dict[str, pd.Series]) -> Iterator[dict[str, Any]]:
    """A record for each series and level; arch's if `model` is None."""
    for name, returns in series.items():
        theirs = arch_walk_forward(returns, LEVELS, **SCHEDULE) if model is None else {}
        for level in LEVELS:
            forecasts = theirs.get(level)
            if forecasts is None:
                forecasts = skvar.walk_forward(
                    configured(model, quantile=level), returns, **SCHEDULE
                )
            yield {"model": label, "series": name, "level": level, **scores(forecasts, level)}


def summary(records: list[dict[str, Any]]) -> pd.DataFrame:
    """A row a model: at each level, its standing against the baseline on the same series."""
    table = pd.DataFrame(records).set_index(["model", "level", "series"]).sort_index()
    table["ratio"] = table["pinball"] / table.loc[BASELINE, "pinball"]
    rows: dict[str, dict[str, float]] = {}
    for (model, level), part in table.groupby(["model", "level"]):
        rows.setdefault(model, {}).update({
            f"{level:.1%} ratio": round(np.exp(np.log(part["ratio"]).mean()), 3),
            f"{level:.1%} wins": (part["ratio"] < 1).sum(),
            f"{level:.1%} FZ0": round(part["fz0"].mean(skipna=False), 3),
            f"{level:.1%} hit %": round(100 * part["rate"].mean(), 2),
            f"{level:.1%} Kupiec": part["rejected"].sum(),
        })  # fmt: skip
    return (
        pd.DataFrame.from_dict(rows, orient="index").sort_values("1.0% ratio").rename_axis("model")
    )


def refitted(series: list[pd.Series]) -> AbstractContextManager[Any]:
    """While this is active, PooledVaR has coefficients fitted to these series alone."""
    weights, dof, spread = fit_pooled(returns.to_numpy() for returns in series)
    return mock.patch.multiple(_pooled, WEIGHTS=weights, SHOCK_DOF=dof, SHOCK_SPREAD=spread)


def held_out(whole: dict[str, pd.Series]) -> dict[str, pd.DataFrame]:
    """The default on other markets, and on earlier years, than its coefficients saw."""
    recent = {name: returns.iloc[-DAYS:] for name, returns in whole.items()}
    groups = pd.Series({name: name.split("_")[0] for name in whole}).replace(GROUPS)
    records = list(of_model(BASELINE, None, recent))
    for group in groups.unique():
        with refitted([recent[name] for name in groups.index[groups != group]]):
            left_out = {name: recent[name] for name in groups.index[groups == group]}
            records += of_model("ensemble", skvar.EnsembleVaR(), left_out)
    # No choice looked at these days: they end before the span in which the models were compared.
    earlier = {name: r.iloc[:-DAYS] for name, r in whole.items() if len(r) > DAYS + 2000}
    before = [
        *of_model(BASELINE, None, earlier),
        *of_model("ensemble", skvar.EnsembleVaR(), earlier),
    ]
    return {
        "other markets": summary(records),
        f"earlier years of {len(earlier)} series": summary(before),
    }


def main() -> None:
    """Run, print and log."""
    known = models()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"default: all of {'; '.join(known)}")
    parser.add_argument("--held-out", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", skvar.SkvarWarning)
    if options.held_out:
        tables = held_out(panel())
    else:
        series = {name: returns.iloc[-DAYS:] for name, returns in panel().items()}
        records = list(of_model(BASELINE, None, series))
        for name in options.models or known:
            records += of_model(name, known[name], series)
        tables = {"panel": summary(records)}
    for title, table in tables.items():
        print(f"\n{title}\n\n{markdown(table)}")
    log_results("panel", params=SCHEDULE, tables=tables)


if __name__ == "__main__":
    main()
