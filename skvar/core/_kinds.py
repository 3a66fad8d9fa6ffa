"""The kinds of data, in words. They stand apart so that a served model needs no reader."""

KINDS = {
    "prices": "prices",
    "returns": "returns",
    "percent": "percent returns",
    "pnl": "P&L",
    "diff": "prices, taken as differences",
}
MONEY = ("pnl", "diff")
