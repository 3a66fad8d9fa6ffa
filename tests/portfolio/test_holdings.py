from io import StringIO

import pandas as pd
import pytest

from skvar.portfolio import read_holdings


def read(text):
    return read_holdings(StringIO(text))


def rows(text):
    return read(text).astype(object).fillna("").to_numpy().tolist()


def test_a_plain_file():
    table = read(
        "date,asset,quantity,currency,group\n2024-01-31,NA,-10,usd,tech\n2024-02-01,cash,5.5,EUR,\n"
    )
    assert table["asset"].tolist() == ["NA", "cash"]
    assert table["quantity"].tolist() == [-10, 5.5]
    assert table["date"].iloc[0] == pd.Timestamp("2024-01-31")


def test_a_brokers_export_with_a_cash_fund_a_total_and_a_footer():
    text = (
        '"Positions for account 1234 as of 01/31/2024"\n\n'
        "Account,Symbol,Description,Quantity,Last Price,Current Value,Date Acquired,Type\n"
        'X,AAA,AAA CORP,"1,000",$50.00,"$50,000.00",01/15/2020,Cash\n'
        "X,BBB,BBB CORP,(20),$10.00,($200.00),01/16/2021,Margin\n"
        'X,CORE**,MONEY MARKET,--,--,"$1,500.00",,Cash\n'
        'X,Account Total,,--,--,"$51,300.00",,\n\n'
        '"Prices are delayed."\n'
    )
    assert rows(text) == [["AAA", 1000, 50000], ["BBB", -20, -200], ["cash", "", 1500]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Ticker,Side,Shares\nA,Long,5\nB,Short,7\nC,Short,-2", [["A", 5], ["B", -7], ["C", -2]]),
        ("symbol,contracts,multiplier\nES,2,50\nA,3,", [["ES", 100], ["A", 3]]),
        ("asset,quantity\nSUM,5\nTotal,\nA,7", [["SUM", 5], ["A", 7]]),
        ("asset,value\nA,5\nUSD Cash,7", [["A", 5, ""], ["cash", 7, "USD"]]),
        ("asset,quantity\nCash Converters,5\nCASH,7", [["Cash Converters", 5], ["cash", 7]]),
        ("Wertpapier;Kurswert in EUR\nSAP;1.234,50", [["SAP", 1234.5, "EUR"]]),
        ("Symbol,Position,Quantity\nA,Long,10\nB,Short,5", [["A", 10], ["B", -5]]),
        ("Symbol,Position,Market Value\nA,Long,10\nB,Short,5", [["A", 10], ["B", -5]]),
        ("Symbol,Type,Position\nA,LONG,10\nB,SHORT,5", [["A", 10], ["B", -5]]),
        ("asset,qty,Quoted In\nA,5,USD\nB,6,EUR", [["A", 5, "USD"], ["B", 6, "EUR"]]),
        ("asset,qty,Base Currency\nA,5,USD\nB,6,USD", [["A", 5], ["B", 6]]),
        ("asset,qty,value\nCash,0,700\nA,1,2", [["cash", "", 700], ["A", 1, 2]]),
        ("asset,qty,multiplier\nES,2,50\ncash,7,0", [["ES", 100], ["cash", 7]]),
        ("asset,value\nDAX Cash,5\nA,6", [["DAX Cash", 5], ["A", 6]]),
        ("asset,value,ccy\nTHB Cash,5,THB", [["cash", 5, "THB"]]),
        ("Titolo,Valuation\nA,5\nB,6", [["A", 5], ["B", 6]]),
        ("asset,quantity\n0700,100\n7203,200", [["0700", 100], ["7203", 200]]),
    ],
)
def test_other_columns_and_names(text, expected):
    assert rows(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,weight\nA,0.5\nB,0.5", "'quantity' or 'value'.*--weights"),
        ("asset,quantity,group\nA,1,x\nB,,y\nC,1,z", "line 3: 'B' has no quantity"),
        ("asset,quantity\nA,1\nB,ten\nC,1", "line 3.*'ten'"),
        ("asset,value\nA,€100\nB,$200", r"mixes \$ and €"),
        ("asset,position\nA,60%\nB,40%", "in percent.*--weights"),
        ("asset,qty,Traded,Settled\nA,1,USD,EUR\nB,1,EUR,USD", "rename one of.*'currency'"),
        ("asset,quantity,side\nA,1,flat", "line 2: the side is 'flat'"),
        ("asset,currency,Value (EUR)\nA,USD,5", "value of 'A' in EUR, but it is priced in USD"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
