"""Starting MLflow's UI on a store."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from skvar.experiments.tracking._location import Location, locate, mended_copy, prepare

_HOST = "127.0.0.1"
# MLflow's front page is about language models, so the link goes to the experiments.
_PAGE = "#/experiments?workflowType=machine_learning"
_PORTS = range(5000, 5100)


def serve_ui(store: str | os.PathLike[str] | None = None, *, port: int | None = None) -> int:
    """Serve MLflow's UI for a store, to this machine only, until Ctrl-C. Prints its address.

    Parameters
    ----------
    store : path or str, optional
        A folder or tracking address. Default: `MLFLOW_TRACKING_URI`, else `./mlruns`. A tracking
        server has its own UI, so for a server nothing is started.
    port : int, optional
        Default: the first that is free, from 5000.

    Returns
    -------
    int
        The exit status of MLflow's server, or 0 after Ctrl-C.
    """
    location = locate(store)
    if location.is_server:
        print(f"The store is a tracking server, which has its own UI: {location}")
        return 0
    if prepare(location, write=False) == location.artifacts:
        return _serve(location, location.uri, _free_port(port))
    print("The store was moved, so the UI shows a copy of it. Changes made there are not kept.")
    with tempfile.TemporaryDirectory() as folder:
        return _serve(location, mended_copy(location, Path(folder)), _free_port(port))


def _serve(location: Location, uri: str, port: int) -> int:
    # In the environment, a password in the address does not show in the list of processes.
    settings = {"MLFLOW_BACKEND_STORE_URI": uri, "MLFLOW_TRACKING_URI": uri}
    defaults = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    command = [sys.executable, "-m", "mlflow", "server", "--host", _HOST, "--port", str(port)]
    command += ["--workers", "1", "--uvicorn-opts", "--log-level warning"]
    if location.artifacts is not None:
        command += ["--no-serve-artifacts", "--default-artifact-root", location.artifacts]
    server = subprocess.Popen(command, env=defaults | os.environ | settings, stdout=sys.stderr)
    try:
        while server.poll() is None and not _is_listening(port):
            time.sleep(0.2)
        if server.poll() is None:
            address = f"http://{_HOST}:{port}/{_PAGE}"
            print(f"The MLflow UI is at {address} (Ctrl-C stops it).", flush=True)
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
