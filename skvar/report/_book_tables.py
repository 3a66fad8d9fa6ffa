from skvar.report._book_report import attribution  # noqa: F401  # SHIM
