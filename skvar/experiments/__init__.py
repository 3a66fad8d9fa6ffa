"""Studies: tuning, tracking and the model registry."""
