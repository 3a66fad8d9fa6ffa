from skvar.experiments.tracking._store import mlflow  # noqa: F401  # SHIM
