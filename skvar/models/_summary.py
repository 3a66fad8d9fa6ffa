from skvar.models._inference import Summary  # noqa: F401  # SHIM
