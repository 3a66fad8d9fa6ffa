"""Run `skvar` and send it a signal after the nth call of a function. Notes each trial it runs.

python killer.py SIGNAL MODULE:NAME N ARGUMENTS...
"""

import os
import signal
import sys
from importlib import import_module


def after(target, action):
    module, _, path = target.partition(":")
    *owners, name = path.split(".")
    owner = import_module(module)
    for part in owners:
        owner = getattr(owner, part)
    original = getattr(owner, name)

    def wrapped(*args, **kwargs):
        result = original(*args, **kwargs)
        action(*args)
        return result

    setattr(owner, name, wrapped)


def note_trial(_checkpoint, key, _value):
    if key.startswith(("trial", "backtest")):
        with open("jobs.log", "a") as log:
            print(key, file=log)


if __name__ == "__main__":
    from skvar.cli import main
    from skvar.experiments import _selection

    _selection._report = _selection._picture = lambda *_: b""  # drawing is slow
    name, target, count, *arguments = sys.argv[1:]
    calls = []

    def strike(*_):
        calls.append(None)
        if len(calls) == int(count):
            os.kill(os.getpid(), getattr(signal, name))

    signal.signal(signal.SIGINT, signal.default_int_handler)
    after("skvar.experiments._checkpoint:Checkpoint.put", note_trial)
    after(target, strike)
    sys.exit(main(arguments))
