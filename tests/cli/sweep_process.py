"""`sparsejax` with the toy methods, as its own process, which variables can make misbehave.

KILL_AT=N kills it inside its Nth write. START_AFTER=FILE holds its folds back until FILE exists.
STALL_WITH=FILE makes it write FILE in its second cell, stall until the folder STALL_UNTIL holds
the other four cells, and then receive SIGTERM.
"""

import itertools
import os
import signal
import time
from pathlib import Path

from sparsejax.cli.main import main
from sparsejax.evaluation.sweeps import running
from tests.evaluation.toys import registered

writes, calls, run_trials = itertools.count(1), itertools.count(1), running.run_trials


def fsync_or_die(descriptor):
    if next(writes) == int(os.environ.get("KILL_AT", 0)):
        os.ftruncate(descriptor, 100)
        os.kill(os.getpid(), signal.SIGKILL)


def wait_until(condition):
    while not condition():
        time.sleep(0.05)


def run_or_stall(*arguments):
    if "START_AFTER" in os.environ:
        wait_until(Path(os.environ["START_AFTER"]).exists)
    if "STALL_WITH" in os.environ and next(calls) == 2:
        Path(os.environ["STALL_WITH"]).touch()
        wait_until(lambda: len(list(Path(os.environ["STALL_UNTIL"]).glob("centroid-*"))) == 4)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(60)
    return run_trials(*arguments)


if __name__ == "__main__":
    os.fsync, running.run_trials = fsync_or_die, run_or_stall
    with registered():
        main()
