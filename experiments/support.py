"""Reference data and Markdown tables for the scripts under this folder."""

import os
from pathlib import Path

import pandas as pd

import skvar

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SKVAR_DATA", ROOT.parent / "shared" / "data"))


def data_path(name: str) -> Path:
    """A third-party file or folder; without it the script stops."""
    path = DATA / name
    if not path.exists():
        raise SystemExit(f"{path} is missing: point SKVAR_DATA at the reference data.")
    return path


def panel_returns(name: str) -> pd.Series:
    """Simple returns of one series of the panel."""
    prices = pd.read_csv(data_path(f"panel/{name}.csv"), index_col="date", parse_dates=True)
    return skvar.to_returns(prices["close"].rename(name))


def panel() -> dict[str, pd.Series]:
    """Every series of the panel but WTI, whose negative price has no return."""
    names = sorted(path.stem for path in data_path("panel").glob("*.csv"))
    return {name: panel_returns(name) for name in names if name != "cmd_wti"}


def markdown(table: pd.DataFrame) -> str:
    """A table as Markdown, its index first."""
    table = table.reset_index()
    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    cells = ([f"{c:.5g}" if isinstance(c, float) else str(c) for c in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
