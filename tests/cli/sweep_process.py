"""`sparsejax` with the toy methods, as a process that kills itself inside its KILL_AT-th write."""

import itertools
import os
import signal

from sparsejax.cli.main import main
from tests.evaluation.toys import registered

writes = itertools.count(1)


def fsync_or_die(descriptor):
    if next(writes) == int(os.environ["KILL_AT"]):
        os.ftruncate(descriptor, 100)
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    os.fsync = fsync_or_die
    with registered():
        main()
