from experiments.reproductions.engle_manganelli import *  # noqa: F403  # SHIM
