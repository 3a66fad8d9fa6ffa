from skvar.serving._model_file import FORMAT, check_format, dumps, is_trusted, loads  # noqa  # SHIM
