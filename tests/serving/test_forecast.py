import json

import pandas as pd
import pytest

import skvar
from skvar.cli import main
from skvar.experiments import forecast_files
from tests.support import garch_returns

RETURNS = pd.DataFrame({"A": garch_returns(600), "B": garch_returns(600, seed=1)})


@pytest.fixture
def file(tmp_path):
    RETURNS.rename_axis("date").to_csv(tmp_path / "returns.csv")
    return tmp_path / "returns.csv"


def test_a_name_or_an_estimator_gives_what_forecast_gives(file):
    expected = skvar.forecast(skvar.EWMAVaR(quantile=0.05), RETURNS["B"], horizon=5, compound=True)
    said = []
    (named,) = forecast_files(file, "ewma", quantile=0.05, horizon=5, columns="B")
    (own,) = forecast_files(
        [file], skvar.EWMAVaR(quantile=0.05), horizon=5, columns=["B"], on_read=said.append
    )
    for forecast in (named, own):
        assert [forecast.VaR, forecast.ES] == pytest.approx(expected.tolist())
        assert (forecast.as_of, forecast.quantile) == (str(RETURNS.index[-1].date()), 0.05)
    assert (named.model, own.model, own.version) == ("ewma", "EWMAVaR", None)
    assert "column 'B'" in said[0]


def test_python_gives_what_the_command_prints(file, capsys):
    options = "--model historical --confidence 95,99 --weights A=0.7,B=0.3 --value 1000 --json"
    assert main(["forecast", str(file), *options.split()]) == 0
    forecasts = forecast_files(
        file, "historical", quantile=[0.05, 0.01], weights={"A": 0.7, "B": 0.3}, value=1000
    )
    assert json.loads(capsys.readouterr().out)["levels"] == [each.to_dict() for each in forecasts]
    assert forecasts[0].contributions["component_ES"].sum() == pytest.approx(forecasts[0].ES)


def test_what_cannot_be_forecast_is_refused(file):
    with pytest.raises(ValueError, match="longer history"):
        forecast_files(file, "historical", quantile=0.0001, columns="A")
    with pytest.raises(ValueError, match="in money already"):
        forecast_files(file, "ewma", columns="A", kind="pnl", value=1)
    with pytest.raises(ValueError, match="horizon"):
        forecast_files(file, "ewma", columns="A", horizon=0)
