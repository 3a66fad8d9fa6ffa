"""`skvar backtest`: test forecasts made elsewhere."""

import argparse
import warnings
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skvar.cli import _options
from skvar.cli._input import add_reading_options, reading_options
from skvar.cli._output import note, plain, print_json, print_table

if TYPE_CHECKING:
    from skvar.data import ForecastFile
    from skvar.evaluation._compare import Comparison
    from skvar.evaluation._result import BacktestResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="dates, P&L, and VaR and ES columns; - for standard input")
    add(
        "--confidence",
        type=_options.tail_probability,
        dest="quantile",
        metavar="LEVEL",
        help="of the forecasts (default: from the column's name, else 99)",
    )
    add("--horizon", type=_options.horizon, default=1, help="rows that each P&L spans (default: 1)")
    add("--value", type=_options.amount, help="of the portfolio, to report returns as money")
    add("--json", action="store_true", help="print one JSON object")

    add = parser.add_argument_group("columns", "found by name unless given").add_argument
    add("--pnl", metavar="NAME", help="profits or returns; losses, if it is named so")
    add("--var", "--column", action="append", default=[], metavar="NAME", help="VaR; repeatable")
    add("--es", action="append", default=[], metavar="NAME", help="ES; one for each VaR")
    add("--pit", metavar="NAME", help="probability transforms, for three more tests")
    add("--scale", type=_options.amount, metavar="FACTOR", help="multiply VaR and ES by this")
    add("--shift", type=int, metavar="ROWS", help="test each forecast this many rows later")
    add("--units", choices=("fraction", "percent", "money"), help="of the P&L, for the report")

    add = parser.add_argument_group("scheduled checks").add_argument
    add("--check", action="store_true", help="exit with 1 if a model is rejected")
    add("--check-tests", metavar="A,B", help="exit with 1 if one of these tests rejects")
    add("--significance", type=float, default=0.05, metavar="P", help="default: 0.05")

    add = parser.add_argument_group("report").add_argument
    add("--report", type=Path, metavar="FILE", help="default: the file's name + -backtest.html")
    add("--no-report", action="store_true", help="write none")
    add("--store", help="also log to this MLflow folder or tracking address")
    add_reading_options(parser)


def execute(args: argparse.Namespace) -> int:
    from skvar.evaluation import compare
    from skvar.report._report import choose_champion

    report = _report_path(args)
    read, doubts = _read(args)
    results = {name: _backtest(read, name, args) for name in read}
    failing = _failing(results, args)

    # Only forecasts of one level can be ranked: the commonest, and of those the nearest to 99%.
    levels = Counter(read.quantiles.values())
    level = max(levels, key=lambda quantile: (levels[quantile], -abs(quantile - 0.01)))
    rivals = {name: read[name] for name in read if read.quantiles[name] == level}
    comparison = compare(rivals, quantile=level, horizon=args.horizon) if len(rivals) > 1 else None
    champion, reason = choose_champion(
        list(comparison.table.index if comparison else rivals), results
    )
    if others := [name for name in results if name not in rivals]:
        doubts.append(
            f"{others} are at other levels: choose one with --confidence to report on it."
        )

    if report:
        from skvar.report import write_report

        write_report(
            report,
            rivals,
            quantile=level,
            horizon=args.horizon,
            title=f"Backtest of {'standard input' if args.file == '-' else Path(args.file).name}",
            data=read.summary,
            champion=champion,
            reason=reason,
            next_forecast=read.upcoming.get(champion),
            value=args.value,
            units=_units(read, args),
            warnings=doubts,
            backtests=results,
            comparison=comparison,
        )
        note(f"Report: {report}")
    if args.json:
        print_json(_as_json(results, comparison, champion, doubts, report))
    else:
        _print(results, comparison, champion, reason)
    if args.store:
        _log(args.store, read.summary, results, report)
    if failing:
        note(f"Check failed: {', '.join(failing)}.")
    return 1 if failing else 0


def _report_path(args: argparse.Namespace) -> Path | None:
    if args.no_report:
        return None
    stem = "stdin" if args.file == "-" else Path(args.file).stem
    path = args.report or Path(f"{stem}-backtest.html")
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--report must name an .html file; got {path}.")
    if not path.parent.is_dir():
        raise ValueError(f"The folder for the report, {path.parent}, does not exist.")
    return path


def _read(args: argparse.Namespace) -> tuple["ForecastFile", list[str]]:
    """The file's forecasts, and the warnings that reading it gave."""
    from skvar.data import read_forecasts

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        read = read_forecasts(
            args.file,
            pnl=args.pnl,
            var=args.var,
            es=args.es,
            pit=args.pit,
            quantile=args.quantile,
            horizon=args.horizon,
            scale=args.scale,
            shift=args.shift,
            options=reading_options(args),
        )
    note(read.summary)
    doubts = list(dict.fromkeys(str(warning.message) for warning in caught))
    for doubt in doubts:
        note(f"warning: {doubt}")
    return read, doubts


def _backtest(read: "ForecastFile", name: str, args: argparse.Namespace) -> "BacktestResult":
    from skvar.core._exceptions import DataWarning
    from skvar.evaluation import backtest

    frame = read[name]
    # Reading the file raised the same doubts, in the words of its columns and our options.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return backtest(
            frame["realized"],
            frame["VaR"],
            frame.get("ES"),
            pit=frame.get("pit"),
            quantile=read.quantiles[name],
            horizon=args.horizon,
            significance=args.significance,
        )


def _units(read: "ForecastFile", args: argparse.Namespace) -> str:
    units = args.units or read.units or ("fraction" if args.value else "money")
    if units == "money" and args.value:
        raise ValueError(
            "--value turns returns into money, but this P&L does not look like fractions. "
            "Give --units percent, or leave out --value."
        )
    return units


def _failing(results: dict[str, "BacktestResult"], args: argparse.Namespace) -> list[str]:
    """The models that fail the checks asked for."""
    chosen = {name.strip() for name in args.check_tests.split(",")} if args.check_tests else set()
    available = list(dict.fromkeys(test for own in results.values() for test in own.tests.index))
    if unknown := chosen.difference(available):
        raise ValueError(
            f"--check-tests names {sorted(unknown)}, but this file gives {', '.join(available)}."
        )
    return [
        name
        for name, result in results.items()
        if (args.check and result.status == "rejected") or chosen.intersection(result.rejections)
    ]


def _print(
    results: dict[str, "BacktestResult"],
    comparison: "Comparison | None",
    champion: str,
    reason: str,
) -> None:
    from skvar.evaluation._result import pvalue_text, statistic_text

    print("\n\n".join(plain(f"{name}: {result}") for name, result in results.items()))
    if comparison is None:
        return
    table = comparison.table
    print(plain(f"\nOn {table['days'].iloc[0]:,} common rows, against {comparison.baseline}:"))
    print_table(
        ["model", "backtests", "exceptions", "pinball", "FZ0", "skill", "DM p", "confidence set"],
        (
            [
                row.Index,
                results[row.Index].status,
                str(row.exceptions),
                statistic_text(row.pinball),
                statistic_text(row.fz0),
                f"{row.skill:+.1%}",
                pvalue_text(row.dm_pvalue),
                "in" if row.in_mcs else "out",
            ]
            for row in table.itertuples()
        ),
        left=2,
    )
    print(plain(f"\nChampion: {champion}. {reason}"))


def _as_json(
    results: dict[str, "BacktestResult"],
    comparison: "Comparison | None",
    champion: str,
    doubts: list[str],
    report: Path | None,
) -> dict[str, Any]:
    ranking = comparison.table.rename_axis("name").reset_index() if comparison else None
    return {
        "champion": champion,
        "models": [{"name": name} | result.to_dict() for name, result in results.items()],
        "comparison": [] if ranking is None else ranking.to_dict(orient="records"),
        "warnings": doubts,
        "report": report and str(report),
    }


def _log(
    address: str, data: str, results: dict[str, "BacktestResult"], report: Path | None
) -> None:
    """One run for each model, with its p-values, its table and the report."""
    from skvar.experiments._store import csv_bytes, open_store

    page = {"report.html": report.read_bytes()} if report else {}
    with open_store(address) as store:
        for name, result in results.items():
            metrics = result.tests["pvalue"].add_suffix("_pvalue").to_dict() | result.scores
            with store.run("backtests", name) as run:
                store.log(
                    run,
                    params={"quantile": result.quantile, "horizon": result.horizon},
                    metrics=metrics | {"days": result.days, "exceptions": result.exceptions},
                    tags={"status": result.status, "zone": result.zone, "data": data},
                )
                store.log_files(run, page | {"tests.csv": csv_bytes(result.tests)})
        note(f"Logged to the experiment 'backtests' in {store.location}")
