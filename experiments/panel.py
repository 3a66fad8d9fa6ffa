from experiments.studies.panel import *  # noqa: F403  # SHIM
