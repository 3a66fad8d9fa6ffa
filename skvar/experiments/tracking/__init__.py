"""Everything that uses MLflow. This package is private: `skvar.experiments` exports its names."""

import os

# Settings that suit an unattended job, made before MLflow is imported. The user's own win.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
# These links would go to standard output, which is for results.
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
