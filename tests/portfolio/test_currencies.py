import numpy as np
import pandas as pd
import pytest

from skvar.portfolio._currencies import exchange_rate
from skvar.portfolio._files import read_rates


@pytest.mark.parametrize(
    "quotes",
    [
        {"JPYEUR": 1 / 150},
        {"EUR/JPY": 150},
        {"EURJPY=X": 150, "EURUSD": 9, "USDJPY": 9},
        {"eurusd": 1.2, "USD_JPY": 125},
        {"EURGBP": 0.8, "GBPUSD": 1.5, "JPYUSD": 0.008},
    ],
)
def test_rates_either_way_round_or_through_other_currencies(quotes):
    assert exchange_rate(pd.DataFrame([quotes]), "JPY", "EUR").item() == pytest.approx(1 / 150)


def test_a_cross_rate_needs_both_legs_on_one_date():
    rates = pd.DataFrame({"EURUSD": [1.0, np.nan, 2.0], "USDJPY": 100.0})
    assert exchange_rate(rates, "EUR", "JPY").to_dict() == {0: 100, 2: 200}


def test_the_table_of_the_european_central_bank(data_dir):
    rates = read_rates([data_dir / "vendor" / "ecb_eurofxref_hist.csv"], None)
    assert exchange_rate(rates, "USD", "JPY").iloc[-1] == pytest.approx(174.01 / 1.0939)
