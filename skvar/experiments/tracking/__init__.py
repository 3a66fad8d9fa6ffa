"""Everything that uses MLflow. This package is private: `skvar.experiments` exports its names."""

import os

# Settings that suit an unattended job, made before MLflow is imported. The user's own win.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
# With MLflow's own seven retries, a server that is down blocks each call for four minutes.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
# These links would go to standard output, which is for results.
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
