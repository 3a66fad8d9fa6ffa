from experiments.reproductions.patton_ziegel_chen import *  # noqa: F403  # SHIM
