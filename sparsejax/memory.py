"""How much memory there is, so that work too large for it is refused before it allocates."""

import contextlib
import math
import os
import re
import sys
from pathlib import Path

from sparsejax.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def host_bytes() -> float:
    """The memory that this process could take; infinite where the system does not say."""
    limits = [math.inf]
    with contextlib.suppress(OSError, ValueError, AttributeError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, ValueError):
        text = Path("/proc/meminfo").read_text()
        available, swap = re.findall(r"(?:MemAvailable|SwapFree): *(\d+)", text)
        limits.append(1024 * (int(available) + int(swap)))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if sys.platform == "win32":  # It has neither sysconf nor /proc.
        import psutil

        limits.append(psutil.virtual_memory().available)
    return min(limits)


def check_memory(what: str, size: float, remedy: str, limit: float | None = None) -> None:
    """Refuse `size` bytes if they exceed `limit`, which by default is the host's free memory."""
    limit = host_bytes() if limit is None else limit
    if size > limit:
        sizes = f"{size / 1e9:,.1f} GB of memory, and {limit / 1e9:,.1f} are free"
        raise InputError(f"{what} needs {sizes}: {remedy}")
