"""Starting MLflow's UI on a store."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from skvar.experiments._location import locate, prepare

_HOST = "127.0.0.1"
# The front page is for language models.
_PAGE = "#/experiments?workflowType=machine_learning"
_PORTS = range(5000, 5100)


def serve_ui(store: str | None, port: int | None, announce: Callable[[str], None]) -> int:
    """Serve until interrupted, and return the exit status. A server shows its own UI."""
    location = locate(store)
    if location.uri.startswith(("http://", "https://")):
        announce(f"The store is a tracking server, which has its own UI: {location}")
        return 0
    prepare(location, create=False)
    port = _free_port(port)
    # The address goes by the environment, where a password is hidden from the list of processes.
    settings = {"MLFLOW_BACKEND_STORE_URI": location.uri, "MLFLOW_TRACKING_URI": location.uri}
    defaults = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    command = [sys.executable, "-m", "mlflow", "server", "--host", _HOST, "--port", str(port)]
    command += ["--workers", "1", "--uvicorn-opts", "--log-level warning"]
    if location.artifacts is not None:
        command += ["--no-serve-artifacts", "--default-artifact-root", location.artifacts]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    server = subprocess.Popen(command, env=defaults | os.environ | settings, stdout=sys.stderr)
    try:
        while server.poll() is None and not _is_listening(port):
            time.sleep(0.2)
        if server.poll() is None:
            announce(f"The MLflow UI is at http://{_HOST}:{port}/{_PAGE} (Ctrl-C stops it).")
        return server.wait()
    except KeyboardInterrupt:
        return 0
    finally:
        server.terminate()
        server.wait()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0


def _free_port(wanted: int | None) -> int:
    for port in _PORTS if wanted is None else [wanted]:
        with socket.socket() as probe, suppress(OSError, OverflowError):
            if os.name == "posix":  # a port that was just closed is free
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((_HOST, port))
            return port
    raise OSError(f"Port {port} is not available. Choose another with --port.")
