"""`skvar forecast`: the next VaR and ES, from a model by name or from the registry."""

import argparse
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from skvar.cli import _options
from skvar.cli._input import load_series, reading_options
from skvar.cli._output import note, print_json
from skvar.cli._risk import add_forecast_options, forecast_object, print_forecast
from skvar.core._levels import confidence

if TYPE_CHECKING:
    from skvar.data._load import LoadedReturns
    from skvar.experiments._serving import Forecaster


class _Forecast(NamedTuple):
    model: str
    data: "LoadedReturns"
    horizon: int
    by_quantile: dict[float, Any]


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
    add_forecast_options(parser)


def execute(args: argparse.Namespace) -> int:
    from skvar.experiments._dates import iso_dates
    from skvar.experiments._position import check_value, contributions

    is_address = args.model.startswith("models:")
    model, data, horizon, by_quantile = (_registered if is_address else _fitted_now)(args)
    check_value(args.value, data)
    levels = [
        forecast_object(
            {"as_of": iso_dates(data.returns.index[-2:])[-1], **risk.to_dict()},
            quantile=quantile,
            horizon=horizon,
            in_money=data.in_money,
            value=args.value,
            contributions=contributions(data, quantile, horizon, risk),
        )
        for quantile, risk in by_quantile.items()
    ]
    if args.json:
        print_json(levels[-1] | ({"levels": levels} if len(levels) > 1 else {}))
    else:
        print_forecast(levels, model)
    return 0


def _fitted_now(args: argparse.Namespace) -> _Forecast:
    from skvar import MultiQuantile, forecast
    from skvar.core._exceptions import SmallSampleWarning
    from skvar.experiments._catalogue import default_model, model_name

    name, quantiles, horizon = model_name(args.model), args.confidence or [0.01], args.horizon or 1
    data = load_series(args, args.files)
    model = MultiQuantile(default_model(name), quantiles=quantiles)
    with warnings.catch_warnings():
        warnings.simplefilter("error", SmallSampleWarning)
        try:
            risk = forecast(
                model, data.returns, horizon=horizon, weights=data.weights, exog=data.exog
            )
        except SmallSampleWarning as error:
            raise ValueError(
                f"{error} Give a longer history, a lower confidence or another model."
            ) from None
    return _Forecast(name, data, horizon, {q: risk.xs(q, level="quantile") for q in quantiles})


def _registered(args: argparse.Namespace) -> _Forecast:
    from skvar.experiments._standing import load_forecaster

    model, version = load_forecaster(args.model, args.store)
    level = confidence(model.quantile)
    asked = [confidence(quantile) for quantile in args.confidence or [model.quantile]]
    if asked != [level] or args.horizon not in (None, model.horizon):
        raise ValueError(
            f"{args.model} forecasts at {level} and horizon {model.horizon} "
            "only. Leave out --confidence and --horizon, or run a study with them."
        )
    data = _data_for(model, args)
    note(data.summary)
    risk = model.risk(_rows_for(model, data)).iloc[-1]
    return _Forecast(
        f"{model.model}, version {version},", data, model.horizon, {model.quantile: risk}
    )


def _data_for(model: "Forecaster", args: argparse.Namespace) -> "LoadedReturns":
    """Read the files, taking from the model whatever the options leave open."""
    from skvar.data._load import load_returns

    weights = args.weights or (None if args.column else model.holdings)
    read = partial(
        load_returns,
        args.files,
        weights=weights,
        exog=args.exog or model.exog,
        options=reading_options(args),
    )
    # The model's own column comes first, but a file may name it otherwise.
    *hopes, last = [args.column] if args.column or weights else [model.assets, None]
    if "-" in args.files:  # standard input can be read only once
        return read(columns=last, kind=args.kind or model.kind)

    def chosen(columns: list[str] | None) -> "LoadedReturns":
        series = partial(read, columns=columns)
        return series(kind=args.kind or _own_kind(model, series))

    for columns in hopes:
        with suppress(ValueError):
            return chosen(columns)
    return chosen(last)


def _own_kind(model: "Forecaster", read: Callable[..., "LoadedReturns"]) -> str | None:
    """The model's kind, if that gives returns of its size. None leaves the kind to be detected.

    Detection alone would take a calm fund's percent returns for fractions.
    """
    from skvar.data._returns import known_rows

    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        data = read(kind=model.kind)
        if model.is_in_scale(known_rows(data.returns, data.weights)):
            return model.kind
    return None


def _rows_for(model: "Forecaster", data: "LoadedReturns") -> Any:
    from skvar.data._returns import known_rows

    if data.in_money != model.in_money:
        raise ValueError(f"The model was fitted on {model.kind}, but these are {data.kind}.")
    rows = known_rows(data.returns, data.weights, data.exog)
    if list(rows.columns[1:].sort_values()) != sorted(model.exog):
        raise ValueError(
            f"The model takes the exogenous columns {model.exog}; got {list(rows.columns[1:])}."
        )
    return rows[[rows.columns[0], *model.exog]]
