"""`skvar book`: VaR, ES and Greeks of an option book."""

import argparse
import io
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skvar.cli import _options
from skvar.cli._input import add_reading_options, reading_options
from skvar.cli._output import note, plain, print_json, print_table
from skvar.core._levels import confidence

if TYPE_CHECKING:
    import pandas as pd

    from skvar.derivatives import Book, BookRisk, Market

_QUANTILES = (0.1, 0.05, 0.01, 0.001)
_SCENARIOS = 10_000
_REPORT = "skvar-book.html"
_PICTURES = (".png", ".svg", ".pdf")
# Options of `Market.simulate`, and their flags.
_SIMULATION = {
    "distribution": "--distribution",
    "dof": "--dof",
    "volatility_of_volatility": "--vol-of-vol",
    "spot_volatility_correlation": "--spot-vol-correlation",
    "rate_volatility": "--rate-vol",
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
    add("--distribution", choices=("normal", "t"), help="default: normal")
    for name, text in {
        "dof": "degrees of freedom of the t (default: 5)",
        "volatility_of_volatility": "yearly volatility of each volatility, such as 0.8",
        "spot_volatility_correlation": "default: -0.5",
        "rate_volatility": "yearly standard deviation of rates, such as 0.01",
    }.items():
        add(_SIMULATION[name], dest=name, type=float, metavar="X", help=text)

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
    _check(args)
    from skvar.derivatives import book_risk
    from skvar.derivatives._scenarios import TRADING_DAYS

    book, market = _read(args)
    scenarios, source = _scenarios(args, market)
    result = book_risk(
        book,
        market,
        scenarios,
        quantile=_quantiles(args, len(scenarios)),
        horizon=None if _file(args) else args.horizon,
        n_points=args.points,
        full=not args.no_full,
    )
    days = scenarios["elapsed"].max() * TRADING_DAYS if "elapsed" in scenarios else 0
    ageing = f"Trading days by which the book is aged: {days:.4g}."
    summary = [
        f"The book is worth {result.value:,.2f}. Positions: {len(book):,}.",
        f"{len(scenarios):,} {source}. {ageing}",
    ]
    if not args.json:
        _print(args, result, summary)
    written = _write(args, result, scenarios, summary) | _log(args, result, scenarios, summary)
    if args.json:
        print_json(_as_json(args, result) | written)
    return 0


def _file(args: argparse.Namespace) -> Any:
    return args.history or args.stress or args.shocks


def _is_stress(args: argparse.Namespace) -> bool:
    return bool(args.stress or args.shocks)


def _simulation(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in _SIMULATION if getattr(args, name) is not None}


def _check(args: argparse.Namespace) -> None:
    """Refuse at once what would be ignored, or would fail after the work is done."""
    if args.book and not args.market:
        raise ValueError("A book needs its market: skvar book BOOK MARKET.")
    if _file(args) and (flags := [_SIMULATION[name] for name in _simulation(args)]):
        raise ValueError(f"{flags[0]} is for Monte Carlo, not for scenarios from a file.")
    if args.dof is not None and args.distribution != "t":
        raise ValueError("--dof belongs to --distribution t.")
    if args.spot_volatility_correlation is not None and not args.volatility_of_volatility:
        raise ValueError("--spot-vol-correlation needs --vol-of-vol.")
    if args.seed < 0:
        raise ValueError(f"--seed must not be negative; got {args.seed}.")
    if args.name is not None and (not args.name.strip() or set(args.name) & set("/:@")):
        raise ValueError(f"--name {args.name!r} must not be empty, or hold / : or @.")
    if args.report and Path(args.report).suffix.lower() not in (".html", ".htm", *_PICTURES):
        raise ValueError(f"--report {args.report} must end in .html, {', '.join(_PICTURES)}.")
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
    from skvar.derivatives._scenarios import horizon_years

    options = reading_options(args)
    if args.history:
        prices = read_prices(args.history, options=options)
        note(prices.attrs["summary"])
        scenarios = market.historical(prices, horizon=args.horizon)
        first, last = (str(end).removesuffix(" 00:00:00") for end in scenarios.index[[0, -1]])
        source = f"historical {args.horizon}-day scenarios ({first} to {last})"
    elif _is_stress(args):
        scenarios = read_scenarios(_file(args), market, shocks=bool(args.shocks), options=options)
        source = "stress scenarios"
    else:
        count, settings = args.scenarios or _SCENARIOS, _simulation(args)
        scenarios = market.simulate(count, horizon=args.horizon, random_state=args.seed, **settings)
        law = args.distribution or "normal"
        source = f"Monte Carlo {args.horizon}-day scenarios ({law}, seed {args.seed})"
    if "elapsed" in scenarios and args.no_ageing:
        raise ValueError("--no-ageing contradicts the column 'elapsed' of the scenarios.")
    if "elapsed" not in scenarios and not args.no_ageing:
        scenarios["elapsed"] = horizon_years(args.horizon)
    return scenarios, source


def _quantiles(args: argparse.Namespace, count: int) -> list[float]:
    """Those asked for, or the default ones that `count` scenarios can show."""
    if args.confidence is None and _is_stress(args):
        return []  # stress scenarios are not equally likely, unless the user says so
    wanted = args.confidence or _QUANTILES
    seen = [quantile for quantile in wanted if count * quantile >= 1 - 1e-9]
    if len(seen) < len(wanted):
        quantile = wanted[len(seen)]
        problem = (
            f"{count:,} scenarios are too few for {confidence(quantile)} confidence, "
            f"which takes at least {math.ceil(1 / quantile - 1e-6):,}."
        )
        if args.confidence or not seen:
            raise ValueError(problem)
        note(f"{problem} It is left out.")
    return seen


def _print(args: argparse.Namespace, result: "BookRisk", summary: list[str]) -> None:
    from skvar.report._book_tables import book_checks, book_tables

    print(plain("\n".join(summary)))
    for table in book_tables(result, stress=_is_stress(args)):
        print(f"\n{table.title}")
        print_table(table.header, table.rows)
    print("", *book_checks(result), sep="\n")


def _as_json(args: argparse.Namespace, result: "BookRisk") -> dict[str, Any]:
    from skvar.report._book_tables import attribution

    def records(frame: "pd.DataFrame") -> Any:
        return frame.reset_index().to_dict("records")

    test = attribution(result)
    return {
        "value": result.value,
        "horizon": args.horizon,
        "scenarios": len(result.pnl),
        "risk": records(result.risk),
        "contributions": records(result.contributions),
        "greeks": records(result.greeks),
        "errors": {**result.errors.to_dict(), "scenarios": int(result.errors["scenarios"])},
        "exact_positions": result.pricer.exact_positions_,
        "attribution": test and {"zone": test.zone, "spearman": test.spearman, "ks": test.ks},
        "seconds": result.seconds.to_dict(),
        "pnl": records(result.pnl.rename_axis("scenario")) if _is_stress(args) else None,
    }


def _drawing(
    args: argparse.Namespace, result: "BookRisk", summary: list[str], suffix: str
) -> bytes:
    from skvar.report._book_displays import book_figure
    from skvar.report._book_page import book_page

    if suffix not in _PICTURES:
        return book_page(result, summary, stress=_is_stress(args)).encode()
    picture = io.BytesIO()
    book_figure(result).savefig(picture, format=suffix[1:], dpi=120)
    return picture.getvalue()


def _write(
    args: argparse.Namespace, result: "BookRisk", scenarios: "pd.DataFrame", summary: list[str]
) -> dict[str, Any]:
    from skvar.data._write import write_csv

    if args.pnl:
        table = scenarios.assign(**result.pnl.add_prefix("pnl_").to_dict("series"))
        write_csv(table, args.pnl, index=table.index.name is not None)
    if args.no_report:
        return {"report": None}
    path = Path(args.report or _REPORT)
    try:
        path.write_bytes(_drawing(args, result, summary, path.suffix.lower()))
    except OSError as error:
        if args.report:
            raise
        note(f"warning: no report was written: {error}. Name a place with --report.")
        return {"report": None}
    note(f"Wrote {path}.")
    return {"report": str(path)}


def _log(
    args: argparse.Namespace, result: "BookRisk", scenarios: "pd.DataFrame", summary: list[str]
) -> dict[str, Any]:
    if not (args.log or args.register or args.name or args.store):
        return {"run_id": None, "model_uri": None}
    from skvar.experiments._book import log_book

    settings = {name: getattr(args, name) for name in ("horizon", "points", "seed")}
    settings |= {"scenarios": len(scenarios), "aged": "elapsed" in scenarios}
    drawn = {"report.html": ".html", "book.png": ".png"}
    run_id, uri = log_book(
        result,
        args.name or "book",
        params={**settings, **_simulation(args), "source": summary[-1]},
        files={name: _drawing(args, result, summary, kind) for name, kind in drawn.items()},
        example=scenarios.head(3) if args.register else None,
        store=args.store,
    )
    note(f"Logged run {run_id}." + (f" The pricer is {uri}." if uri else ""))
    return {"run_id": run_id, "model_uri": uri}
