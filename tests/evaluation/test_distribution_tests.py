"""The tests on probability transforms, against published figures."""

import pandas as pd

from skvar import backtest


def test_figures_of_tstests(data_dir):
    data = pd.read_csv(data_dir / "reference/tstests_garch_forecast.csv")
    result = backtest(data.actual, -data.derived_var05, quantile=0.05, pit=data.derived_pit)
    published = {
        "du_escanciano": 0.0277,
        "du_escanciano_conditional": 2.7680,
        "berkowitz": 3.2655,
    }
    assert result.exceptions == 16
    assert result.tests["statistic"][list(published)].round(4).to_dict() == published
