from experiments.training.pooled_fit import *  # noqa: F403  # SHIM
