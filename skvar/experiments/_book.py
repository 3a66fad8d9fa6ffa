from skvar.experiments.tracking._log_book import log_book  # noqa: F401  # SHIM
