from skvar.serving._forecast import check_value, contributions  # noqa: F401  # SHIM
