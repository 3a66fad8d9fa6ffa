"""Data that many tests share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SKVAR_DATA", ROOT.parent / "shared" / "data")).resolve()


def garch_returns(count, seed=0, dof=7):
    """Dated daily returns from a GJR-GARCH with t shocks and about 1% volatility."""
    shocks = np.random.default_rng(seed).standard_t(dof, count) * np.sqrt((dof - 2) / dof)
    values, variance = np.empty(count), 1e-4
    for day, shock in enumerate(shocks):
        values[day] = np.sqrt(variance) * shock
        variance = 2e-6 + (0.03 + 0.1 * (shock < 0)) * values[day] ** 2 + 0.9 * variance
    return pd.Series(
        values, index=pd.bdate_range("2005-01-03", periods=count, unit="us"), name="asset"
    )


def interrupt_in_a_kernel(*_, **__):
    """Raise what Ctrl-C becomes when it arrives during compiled code."""
    raise SystemError("returned a result with an exception set") from KeyboardInterrupt()
