"""Basel's P&L attribution test, at the edges of its zones."""

import numpy as np
import pandas as pd
import pytest

from skvar.evaluation import AttributionResult, pnl_attribution


@pytest.mark.parametrize(
    ("shift", "ks", "zone"),
    [
        (0, 0, "green"),
        (22, 0.088, "green"),
        (23, 0.092, "amber"),
        (30, 0.12, "amber"),
        (31, 0.124, "red"),
    ],
)
def test_attribution_zones_by_distance(shift, ks, zone):
    result = pnl_attribution(np.arange(250), np.arange(250) + shift)
    assert (result.ks, result.zone, result.spearman_zone) == (ks, zone, "green")


@pytest.mark.parametrize(("reversed_rows", "zone"), [(110, "green"), (125, "amber"), (140, "red")])
def test_attribution_zones_by_correlation(reversed_rows, zone):
    model = np.r_[np.arange(reversed_rows)[::-1], reversed_rows:250]
    result = pnl_attribution(np.arange(250), model)
    assert result.spearman == pytest.approx(
        1 - 2 * (reversed_rows**3 - reversed_rows) / (250**3 - 250)
    )
    assert (result.zone, result.ks_zone) == (zone, "green")


def test_attribution_refuses_what_has_no_answer():
    dated = pd.Series(np.arange(9.0), index=pd.bdate_range("2020-01-01", periods=9))
    with pytest.raises(ValueError, match="theoretical P&L never changes"):
        pnl_attribution([1, 2, 3], [0, 0, 0])
    with pytest.raises(ValueError, match="different indexes"):
        pnl_attribution(dated, dated.shift(1, freq="B"))


@pytest.mark.parametrize(
    ("spearman", "zone"), [(0.801, "green"), (0.8, "amber"), (0.7, "amber"), (0.699, "red")]
)
def test_the_exact_edges_of_the_correlation_zones(spearman, zone):
    assert AttributionResult(spearman, 0.0, 250).zone == zone
