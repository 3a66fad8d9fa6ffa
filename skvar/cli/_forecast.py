"""`skvar forecast`: the next VaR and ES, from a model by name or from the registry."""

import argparse

from skvar.cli import _options
from skvar.cli._input import reading_options
from skvar.cli._output import note, print_json
from skvar.cli._risk import add_forecast_options, exit_status, print_forecast


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="prices or returns (default: the S&P 500 sample)"
    )
    parser.add_argument(
        "--model",
        default="ensemble",
        help="a name such as garch, caviar or historical, fitted now; or models:/NAME@champion, "
        "used as registered (default: ensemble)",
    )
    parser.add_argument("--horizon", type=_options.horizon, help="periods ahead (default: 1)")
    parser.add_argument(
        "--log", action="store_true", help="record the forecast as published, for skvar monitor"
    )
    add_forecast_options(parser)


def execute(args: argparse.Namespace) -> int:
    from skvar.experiments._forecast import forecast_files

    forecasts = forecast_files(
        args.files,
        args.model,
        quantile=args.confidence,
        columns=args.column,
        exog=args.exog or (),
        bars=not args.no_bars,
        options=reading_options(args),
        max_age=args.max_age,
        log=args.log,
        on_read=note,
        **{key: getattr(args, key) for key in ("horizon", "value", "weights", "kind", "store")},
    )
    levels, last = [forecast.to_dict() for forecast in forecasts], forecasts[-1]
    if args.json:
        print_json(levels[-1] | ({"levels": levels} if len(levels) > 1 else {}))
    else:
        version = "" if last.version is None else f", version {last.version},"
        print_forecast(levels, last.model + version)
    if args.log:
        note(f"{'Recorded' if last.logged else 'Already recorded'} as published: {last.as_of}.")
    return exit_status(args, last.warnings)
