from experiments.studies.size_and_power import *  # noqa: F403  # SHIM
