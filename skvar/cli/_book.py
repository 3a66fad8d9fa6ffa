"""`skvar book`: VaR, ES and Greeks of an option book."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skvar.cli import _options
from skvar.cli._input import add_reading_options, reading_options
from skvar.cli._output import note, print_json, print_table, printable

if TYPE_CHECKING:
    import pandas as pd

    from skvar.derivatives import Book, Market
    from skvar.report import BookReport

_SCENARIOS = 10_000
_REPORT = "skvar-book.html"
# The options of `Market.simulate`, each with its flag and its help.
_SIMULATION = {
    "distribution": ("--distribution", "default: normal"),
    "dof": ("--dof", "degrees of freedom of the t (default: 5)"),
    "volatility_of_volatility": ("--vol-of-vol", "yearly volatility of volatility, such as 0.8"),
    "spot_volatility_correlation": ("--spot-vol-correlation", "default: -0.5"),
    "rate_volatility": ("--rate-vol", "yearly standard deviation of rates, such as 0.01"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("book", nargs="?", metavar="BOOK", help="positions (default: the sample book)")
    add("market", nargs="?", metavar="MARKET", help="spots, volatilities, rates and yields")
    add("--correlation", metavar="FILE", help="the correlation matrix of the underlyings")
    add("--as-of", metavar="DATE", help="today, for maturities given as dates")
    add("--confidence", type=_options.tail_probabilities, help="default: 90,95,99,99.9")
    add("--horizon", type=_options.horizon, default=1, help="trading days (default: 1)")
    add("--no-ageing", "--no-aging", action="store_true", help="do not shorten the maturities")
    add("--points", type=_options.count, default=20, help="training points (default: 20)")
    add("--no-full", action="store_true", help="skip the full revaluation")

    group = parser.add_argument_group("scenarios", "Monte Carlo, unless a file is given")
    source = group.add_mutually_exclusive_group().add_argument
    source("--scenarios", type=_options.count, metavar="N", help=f"default: {_SCENARIOS}")
    source("--history", nargs="+", metavar="FILE", help="past prices, whose moves are replayed")
    source("--stress", metavar="FILE", help="a table of levels")
    source("--shocks", metavar="FILE", help="a table of moves, such as -0.2 for a fall of 20%%")
    add = group.add_argument
    add("--seed", type=int, default=0, help="default: 0")
    number: dict[str, Any] = {"type": float, "metavar": "X"}
    for name, (flag, text) in _SIMULATION.items():
        values = {"choices": ("normal", "t")} if name == "distribution" else number
        add(flag, dest=name, help=text, **values)

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--report", metavar="FILE", help=f"a page, or a .png, .svg or .pdf (default: {_REPORT})")
    add("--no-report", action="store_true", help="draw nothing")
    add("--pnl", metavar="FILE", help="write the scenarios and their P&L as CSV")
    add("--log", action="store_true", help="log the run to MLflow")
    add("--register", action="store_true", help="log it, and register the pricer as champion")
    add("--name", help="of the experiment and the model (default: book); implies --log")
    add("--store", help="a folder or tracking address; implies --log")
    add_reading_options(parser)


def execute(args: argparse.Namespace) -> int:
    """Measure the book's risk, print it, and draw and log it as asked."""
    from skvar.derivatives import book_risk, choose_quantiles
    from skvar.report import BookReport

    _check(args)
    book, market = _read(args)
    scenarios, words = _scenarios(args, market)
    stress = bool(args.stress or args.shocks)
    # Stress scenarios are not equally likely, so they get a VaR only on request.
    wanted = args.confidence or ([] if stress else None)
    result = book_risk(
        book,
        market,
        scenarios,
        quantile=choose_quantiles(len(scenarios), wanted),
        horizon=None if _file(args) else args.horizon,
        n_points=args.points,
        full=not args.no_full,
    )
    report = BookReport(result, scenarios, horizon=args.horizon, description=words, stress=stress)
    if not args.json:
        print(printable("\n".join(report.summary)))
        for title, table in report.tables.items():
            print(f"\n{title}")
            print_table(list(table), table.to_numpy().tolist())
        print("", *report.checks, sep="\n")
    if args.pnl:
        report.write_pnl(args.pnl)
    written = {"report": None if args.no_report else _write(args, report)} | _log(args, report)
    if args.json:
        print_json(report.to_dict() | written)
    return 0


def _file(args: argparse.Namespace) -> Any:
    return args.history or args.stress or args.shocks


def _simulation(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in _SIMULATION if getattr(args, name) is not None}


def _check(args: argparse.Namespace) -> None:
    """Refuse now any option that would be ignored, or would fail after the work is done."""
    from skvar.report._book_report import FORMATS

    if args.book and not args.market:
        raise ValueError("A book needs its market: skvar book BOOK MARKET.")
    if _file(args) and (flags := [_SIMULATION[name][0] for name in _simulation(args)]):
        raise ValueError(f"{flags[0]} is for Monte Carlo, not for scenarios from a file.")
    if args.dof is not None and args.distribution != "t":
        raise ValueError("--dof belongs to --distribution t.")
    if args.spot_volatility_correlation is not None and not args.volatility_of_volatility:
        raise ValueError("--spot-vol-correlation needs --vol-of-vol.")
    if args.seed < 0:
        raise ValueError(f"--seed must not be negative; got {args.seed}.")
    if args.name is not None and (not args.name.strip() or set(args.name) & set("/:@")):
        raise ValueError(f"--name {args.name!r} must not be empty, or hold / : or @.")
    if args.report and Path(args.report).suffix[1:].lower() not in FORMATS:
        raise ValueError(f"--report {args.report} must end in .html, .png, .svg, .pdf.")
    inputs = [args.book, args.market, args.correlation, args.stress, args.shocks]
    taken = {Path(file).resolve() for file in [*inputs, *(args.history or [])] if file}
    for target in map(Path, filter(None, [args.report, args.pnl])):
        if not target.parent.is_dir():
            raise ValueError(f"Cannot write {target}: there is no folder {target.parent}.")
        if target.resolve() in taken:
            raise ValueError(f"Will not write over the input {target}.")


def _read(args: argparse.Namespace) -> tuple["Book", "Market"]:
    from skvar.derivatives import read_book, read_market
    from skvar.derivatives._files import sample_path

    options, sample = reading_options(args), args.book is None
    if sample:
        book = read_book(sample_path("book"))
        market = read_market(sample_path("market"), args.correlation or sample_path("correlation"))
    else:
        book = read_book(args.book, options=options)
        market = read_market(args.market, args.correlation, as_of=args.as_of, options=options)
    kinds = ", ".join(f"{n:,} {kind}" for kind, n in book.to_frame()["type"].value_counts().items())
    note(
        f"Read {'the sample book' if sample else args.book}: {len(book):,} positions ({kinds}) on "
        f"{len(book.underlyings):,} of the market's {len(market.underlyings):,} underlyings"
        + (f", as of {market.as_of}." if market.as_of else ".")
    )
    return book, market


def _scenarios(args: argparse.Namespace, market: "Market") -> tuple["pd.DataFrame", str]:
    """The scenarios, and what they are in words."""
    from skvar.data import read_prices
    from skvar.derivatives import read_scenarios

    options, period = reading_options(args), {"horizon": args.horizon, "age": not args.no_ageing}
    if args.history:
        prices = read_prices(args.history, options=options)
        note(prices.attrs["summary"])
        scenarios = market.historical(prices, **period)
        first, last = (str(end).removesuffix(" 00:00:00") for end in scenarios.index[[0, -1]])
        return scenarios, f"historical {args.horizon}-day scenarios ({first} to {last})"
    if path := _file(args):
        scenarios = read_scenarios(path, market, shocks=not args.stress, options=options, **period)
        if args.no_ageing and "elapsed" in scenarios:
            raise ValueError("--no-ageing contradicts the column 'elapsed' of the scenarios.")
        return scenarios, "stress scenarios"
    count, law = args.scenarios or _SCENARIOS, args.distribution or "normal"
    scenarios = market.simulate(count, random_state=args.seed, **period, **_simulation(args))
    return scenarios, f"Monte Carlo {args.horizon}-day scenarios ({law}, seed {args.seed})"


def _write(args: argparse.Namespace, report: "BookReport") -> str | None:
    path = Path(args.report or _REPORT)
    try:
        report.write(path)
    except OSError as error:
        if args.report:
            raise
        note(f"warning: no report was written: {error}. Name a place with --report.")
        return None
    note(f"Wrote {path}.")
    return str(path)


def _log(args: argparse.Namespace, report: "BookReport") -> dict[str, Any]:
    if not (args.log or args.register or args.name or args.store):
        return {"run_id": None, "model_uri": None}
    from skvar.experiments import log_book

    settings = {name: getattr(args, name) for name in ("horizon", "points", "seed")}
    settings |= {"scenarios": len(report.scenarios), "aged": "elapsed" in report.scenarios}
    run_id, uri = log_book(
        report.result,
        args.name or "book",
        params={**settings, **_simulation(args), "source": report.summary[-1]},
        files={"report.html": report.to_bytes("html"), "book.png": report.to_bytes("png")},
        example=report.scenarios.head(3) if args.register else None,
        store=args.store,
    )
    note(f"Logged run {run_id}." + (f" The pricer is {uri}." if uri else ""))
    return {"run_id": run_id, "model_uri": uri}
