"""The champion rule."""

import numpy as np
import pandas as pd
import pytest

from skvar.experiments._selection import choose


@pytest.mark.parametrize(
    ("passes", "incumbent", "pvalues", "champion", "reason"),
    [
        ("abc", "c", (0.2, 0.3), "c", "stays"),
        ("abc", "c", (0.04, 0.3), "a", "significantly (p = 0.04"),
        ("abc", "c", (0.06, 0.3), "c", "stays"),  # 0.03 one-sided, but there are two challengers
        ("abc", "c", (0.2, 0.01), "b", "beats"),
        ("abc", "a", (np.nan, 0.001), "a", "stays"),  # significantly worse is not better
        ("bc", "c", (0.001, 0.3), "c", "stays"),
        ("b", "c", (0.9, 0.9), "b", "fails coverage"),
        ("", "c", (0.9, 0.9), "c", "stays"),
        ("", "c", (0.001, 0.9), "a", "beats"),
        ("bc", None, (0.9, 0.9), "b", "no incumbent"),
        ("bc", "gone", (0.9, 0.9), "b", "could not be run"),
    ],
)
def test_the_champion_rule(passes, incumbent, pvalues, champion, reason):
    losses = pd.Series({"c": 3.0, "a": 1.0, "b": 2.0})
    covered = pd.Series({name: name in passes for name in "abc"})
    chosen, why = choose(losses, covered, incumbent, pd.Series([*pvalues, np.nan], list("abc")))
    assert chosen == champion
    assert reason in why
