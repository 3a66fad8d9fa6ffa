"""Packaging a model for MLflow, and moving the alias `champion` to it."""

import re
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import mlflow
import pandas as pd
from mlflow.exceptions import MlflowException

import skvar
from skvar.experiments._trust import FORMAT, check_format
from skvar.experiments.tracking._store import Store, without_password

ALIAS = "champion"
_FILE = "model.skops"
_ADDRESS = re.compile(r"models:/(?P<name>[^/@]+)(?:@(?P<alias>[\w-]+)|/(?P<number>\d+))")
# What a model may import as it loads and predicts. skvar itself travels with it, as code.
_REQUIREMENTS = (
    "mlflow",
    "charset-normalizer",
    "joblib",
    "lazy-loader",
    "lightgbm",
    "numba",
    "numpy",
    "pandas",
    "scikit-learn",
    "scipy",
    "skops",
)


@dataclass(frozen=True)
class Package:
    """A model ready to register.

    `content` comes from `_trust.dumps`. `loader` names a module whose `_load_pyfunc(path)` reads
    that content from a file and returns an object with `predict(frame, params=None)`.
    """

    content: bytes
    loader: str
    example: pd.DataFrame
    signature: Any
    tags: Mapping[str, str] = field(default_factory=dict)
    description: str = ""
    extra_requirements: tuple[str, ...] = ()


def champion_uri(name: str) -> str:
    """The address of a name's champion."""
    return f"models:/{name}@{ALIAS}"


def champion_version(store: Store, name: str) -> Any:
    """The model version that holds the alias, or None."""
    try:
        number = store.client.get_registered_model(name).aliases.get(ALIAS)
    except MlflowException as error:
        if error.error_code == "RESOURCE_DOES_NOT_EXIST":
            return None
        raise
    return None if number is None else store.client.get_model_version(name, str(number))


def find_version(store: Store, uri: str) -> Any:
    """The model version at `models:/NAME@ALIAS` or `models:/NAME/NUMBER`."""
    address = _ADDRESS.fullmatch(uri)
    if address is None:
        raise ValueError(
            f"{uri!r} is no model address: write models:/NAME@{ALIAS} or models:/NAME/3."
        )
    try:
        if address["alias"]:
            return store.client.get_model_version_by_alias(address["name"], address["alias"])
        return store.client.get_model_version(address["name"], address["number"])
    except MlflowException as error:
        if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            raise
        names = [model.name for model in store.client.search_registered_models(max_results=20)]
        raise ValueError(
            f"There is no {uri} in {store.location}. Registered: {', '.join(names) or 'nothing'}."
        ) from None


def read_content(store: Store, model_version: Any) -> bytes:
    """A version's saved state. The code that travels with it is neither fetched nor run."""
    if "skvar.format" not in model_version.tags:
        raise ValueError(f"The model {model_version.name!r} was not registered by skvar.")
    check_format(model_version.tags["skvar.format"])
    name, number = model_version.name, str(model_version.version)
    try:
        return store.read_file(f"{model_version.source}/data/{_FILE}")
    except (MlflowException, OSError) as error:
        store.client.get_model_version(name, number)  # raises if the whole store has failed
        raise ValueError(
            f"The files of version {number} of {name!r} are gone or cannot be read, at "
            f"{without_password(model_version.source)}."
        ) from error


def register(store: Store, run_id: str, name: str, package: Package) -> int:
    """Log a model to a run, make it a new version of `name`, and only then move the alias.

    Called again for the same run, as after a kill, it completes the same version.
    """
    client = store.client
    found = [
        candidate
        for candidate in client.search_model_versions(f"run_id = '{run_id}'")
        if candidate.name == name
    ]
    if not found:
        with tempfile.TemporaryDirectory() as folder:
            client.log_artifacts(run_id, str(_write(Path(folder), package)), "model")
        try:
            client.create_registered_model(name)
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise
        found = [
            client.create_model_version(
                name,
                f"{client.get_run(run_id).info.artifact_uri}/model",
                run_id,
                tags={"skvar.format": str(FORMAT), **package.tags},
                description=package.description,
            )
        ]
    client.set_registered_model_alias(name, ALIAS, found[0].version)
    return int(found[0].version)


def _write(folder: Path, package: Package) -> Path:
    (folder / _FILE).write_bytes(package.content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # MLflow's hints are for whoever wrote this call
        mlflow.pyfunc.save_model(
            folder / "model",
            loader_module=package.loader,
            data_path=str(folder / _FILE),
            code_paths=[str(Path(skvar.__file__).parent)],
            signature=package.signature,
            input_example=package.example,
            pip_requirements=_pinned(_REQUIREMENTS + package.extra_requirements),
            metadata={"skvar_format": FORMAT, "skvar_version": skvar.__version__},
        )
    return folder / "model"


def _pinned(names: tuple[str, ...]) -> list[str]:
    pins = []
    for name in names:
        try:
            pins.append(f"{name}=={version(name)}")
        except PackageNotFoundError:  # XGBoost's small build goes by another name
            pins.append(f"{name}-cpu=={version(f'{name}-cpu')}")
    return pins
