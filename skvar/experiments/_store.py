from skvar.experiments.tracking._store import csv_bytes, open_store  # noqa: F401  # SHIM
