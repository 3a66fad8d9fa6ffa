"""Reading registered champions, and guarding their names."""

import os
from typing import Any

from skvar.core._levels import confidence
from skvar.experiments._cases import Case
from skvar.experiments._serving import KIND, Forecaster
from skvar.experiments.tracking._registry import champion_version, find_version, read_content
from skvar.experiments.tracking._store import Store, open_store


def load_forecaster(uri: str, store: str | os.PathLike[str] | None) -> tuple[Forecaster, int]:
    """The model at a `models:/` address, and its version."""
    with open_store(store, create=False) as opened:
        version = find_version(opened, uri)
        return read_forecaster(opened, version), int(version.version)


def read_forecaster(store: Store, version: Any) -> Forecaster:
    """The model of a registered version."""
    if (kind := version.tags.get("skvar.kind", KIND)) != KIND:
        raise ValueError(f"The model {version.name!r} is a {kind}, not a VaR model.")
    return Forecaster.from_bytes(read_content(store, version))


def standing_champion(
    store: Store, case: Case, *, replace: bool, number: int | None = None
) -> tuple[int, Forecaster | None]:
    """The version and model that hold a case's name, or that version `number` holds.

    A name that is free gives version 0. One that forecasts something else is an error, unless
    `replace` lets the case start afresh.
    """
    if number is None:
        version = champion_version(store, case.name)
    else:
        version = store.client.get_model_version(case.name, str(number)) if number else None
    if version is None:
        return 0, None
    try:
        forecaster = read_forecaster(store, version)
        _check_same_job(forecaster, case)
    except ValueError as error:
        if replace:
            return int(version.version), None
        raise ValueError(
            f"The name {case.name!r} is taken. {error} Choose another with --name, or take this "
            "one over with --replace."
        ) from None
    return int(version.version), forecaster


def _check_same_job(forecaster: Forecaster, case: Case) -> None:
    """Those who load a name must go on getting the same thing for the same input."""
    data = case.data
    weights = None if data.weights is None else data.weights.to_dict()
    traits = {
        "confidence": (confidence(forecaster.quantile), confidence(case.quantile)),
        "horizon": (forecaster.horizon, case.horizon),
        "the columns": (sorted(forecaster.assets), sorted(data.returns.columns)),
        "the weights": (forecaster.holdings, weights),
        "data of the kind": (forecaster.kind, data.kind),
        "the exogenous columns": (forecaster.exog, [] if data.exog is None else list(data.exog)),
    }
    for trait, (its, ours) in traits.items():
        if its != ours:
            raise ValueError(f"Its champion has {trait} {its!s:.200}, and this run {ours!s:.200}.")
    if not forecaster.recognises(case.rows()):
        raise ValueError("Its champion was fitted on other data, or on data that these lack.")
