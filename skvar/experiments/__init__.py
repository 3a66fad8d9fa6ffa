"""Studies: tuning, tracking and the model registry."""

import lazy_loader

# MLflow and Optuna load only when a name that needs them is used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
