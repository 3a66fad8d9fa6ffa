import json

import numpy as np
import pandas as pd
import pytest

from skvar.cli import main
from skvar.portfolio import Portfolio, read_holdings
from tests.portfolio.markets import prices_of, simulate_prices, simulate_rates

PRICES = simulate_prices(500, ["A", "B", "<b>C", "NEW"])
PRICES.iloc[:440, 3] = float("nan")
ARGUMENTS = ["holdings.csv", "prices.csv", "--currency", "EUR", "--fx", "fx.csv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    simulate_rates(PRICES.index).to_csv("fx.csv")
    rows = "A,100,USD,tech\n<b>C,-30,EUR,banks\nNEW,20,EUR,tech\ncash,5000,USD,\n"
    (tmp_path / "holdings.csv").write_text("asset,quantity,currency,group\n" + rows)
    return tmp_path


def run(capsys, *arguments):
    assert main(["portfolio", *arguments, "--json"]) == 0
    out, err = capsys.readouterr()
    return json.loads(out), err


def test_the_json_has_the_figures_of_the_library(capsys):
    result, said = run(capsys, *ARGUMENTS, "--no-report", "--confidence", "95,97.5")
    fx = simulate_rates(PRICES.index)
    portfolio = Portfolio(read_holdings("holdings.csv"), PRICES, currency="EUR", fx=fx)
    assert result["value"] == pytest.approx(portfolio.value)
    for name, figure in portfolio.risk(quantile=0.025).items():
        assert result[name] == pytest.approx(figure, rel=1e-4)
        for table in ("contributions", "groups", "currencies"):
            assert sum(row[f"component_{name}"] for row in result[table]) == pytest.approx(
                result[name]
            )
    assert {row["asset"] for row in result["contributions"]} == {"A", "<b>C", "NEW", "cash"}
    assert result["levels"][0]["VaR"] < result["VaR"]
    assert "'NEW' has 59 returns" in said
    assert result["warnings"] == []


def test_a_trade_shocks_and_a_backtest_reach_the_json_and_the_page(capsys, folder):
    (folder / "shocks.csv").write_text("scenario,tech,B\ncrash,-20%,\nother,,-0.5\n")
    more = ["--trade", "A=-100,B=10", "--shocks", "shocks.csv", "--backtest", "--days", "40"]
    result, said = run(capsys, *ARGUMENTS, *more, "--model", "historical", "--confidence", "95")
    trade, tech = result["trade"], result["groups"][0]
    assert trade["change_VaR"] == pytest.approx(trade["VaR"] - result["VaR"])
    assert [s["pnl"] for s in result["stress"]["shocks"]] == pytest.approx(
        [-0.2 * tech["value"], 0]
    )
    assert trade["stress"]["shocks"][1]["pnl"] == pytest.approx(-5 * PRICES["B"].iloc[-1])
    days = result["backtest"]["forecasts"]
    assert result["backtest"]["days"] == len(days) == 40
    assert result["backtest"]["exceptions"] == sum(-day["realized"] > day["VaR"] for day in days)
    assert {day["worst"] for day in days} <= {"A", "<b>C", "NEW", "cash"}
    assert "'B' is new" in said
    page = (folder / result["report"]).read_text()
    assert "&lt;b&gt;C" in page
    assert "<b>C" not in page
    assert "The proposed trade" in page
    assert page.count("<circle") == result["backtest"]["exceptions"] > 0


def test_the_sample_needs_no_files_and_gives_no_warning(capsys):
    assert main(["portfolio", "--strict", "--shock", "stocks=-20%"]) == 0
    out = capsys.readouterr().out
    assert "4 positions, worth 995,670 USD on 2018-12-28." in out
    assert "-133,014" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["holdings.csv"], "Holdings need their prices"),
        (["holdings.csv", "fx.csv"], "no prices for 'A', '<b>C', 'NEW'"),
        (ARGUMENTS[:4], "no exchange rate between USD and EUR"),
        ([*ARGUMENTS[:5], "prices.csv"], "prices.csv has no exchange rate"),
        ([*ARGUMENTS, "--trade", "100"], "Write --trade as A=100,B=-50"),
        ([*ARGUMENTS, "--trade", "Z=1"], "no prices for 'Z'"),
        ([*ARGUMENTS, "--days", "5"], "--days belongs to --backtest"),
    ],
)
def test_bad_input_is_one_message(capsys, arguments, message):
    assert main(["portfolio", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_forecast_splits_at_todays_volatilities_and_keeps_long_histories(capsys):
    returns = 0.01 * np.random.default_rng(0).normal(size=(1500, 2))
    returns[-20:, 1] *= 3
    dates = pd.bdate_range("2015-01-01", periods=1500, name="date")
    prices_of(pd.DataFrame(returns, dates, ["A", "B"])).to_csv("tripled.csv")
    assert main(["forecast", "tripled.csv", "--weights", "equal", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["contributions"][1]["component_VaR"] / result["VaR"] == pytest.approx(
        0.9, abs=0.07
    )
    assert main(["forecast", "prices.csv", "--weights", "equal"]) == 0
    assert "500 rows" in capsys.readouterr().err
