"""Risk figures as a report writes them."""

import pytest

from skvar.report._units import Units


@pytest.mark.parametrize(
    ("units", "risk", "headline"),
    [
        (Units("fraction"), 0.0312, "3.12%"),
        (Units("percent", 1e6), 3.12, "31,200"),
        (Units("money", 1e6), 12.3456, "12.35"),
        (Units("fraction"), 0.000012, "0.0012%"),
    ],
)
def test_units(units, risk, headline):
    assert units.headline(risk)[0] == headline
