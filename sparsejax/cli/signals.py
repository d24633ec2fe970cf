"""Ending a command promptly, and in one line, on Ctrl-C or SIGTERM.

A `KeyboardInterrupt` alone is not enough. It is lost inside a garbage collector's callback, can
crash an extension that is being imported, and waits for XLA to finish compiling or running.
"""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
import traceback
from types import FrameType
from typing import Any, NoReturn

from sparsejax.files import discard_drafts

_GRACE = 1.5
"""Seconds that a command has to unwind, before it is ended where it stands."""

_WORDS = {signal.SIGINT: "interrupted", signal.SIGTERM: "terminated"}
_received: list[int] = []
_leaving = threading.RLock()


def watch() -> None:
    """Take over both signals for the rest of the process, unless its parent had them ignored."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    threading.Thread(target=_enforce, args=(reader,), daemon=True).start()
    usual = sys.unraisablehook

    def swallowed(details: Any) -> None:
        leave_if_signalled()
        usual(details)

    sys.unraisablehook = swallowed
    for number in _WORDS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)


def leave_if_signalled() -> None:
    """End the process if a signal came, whatever became of its exception."""
    if _received:
        _leave(_received[0])


def _interrupt(number: int, frame: FrameType | None) -> None:
    _received.append(number)
    files = (caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
    if any(name.startswith("<frozen importlib") for name in files):
        _leave(number)
    # A second signal must not cut short the tidying up after the first.
    if len(_received) == 1:
        raise KeyboardInterrupt


def _enforce(reader: socket.socket) -> None:
    while (number := reader.recv(1)[0]) not in _WORDS:
        pass
    time.sleep(_GRACE)
    _leave(number)


def _leave(number: int) -> NoReturn:
    with _leaving:
        discard_drafts()
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            os.write(2, f"sparsejax: {_WORDS[signal.Signals(number)]}\n".encode())
            sys.stdout.flush()
        os._exit(128 + number)
