"""The form in which a VaR and its ES are returned together."""

import pandas as pd


def risk_pair(var: float, es: float) -> pd.Series:
    """`VaR` and `ES`, to be read by name or unpacked."""
    # Adding zero avoids -0.0; the maximum absorbs rounding in a flat tail.
    return pd.Series({"VaR": var + 0.0, "ES": max(es, var) + 0.0}, dtype=float)
