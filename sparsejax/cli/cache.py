"""The folder in which commands keep compiled programs between runs.

JAX's own cache holds whatever it compiles. The programs of the folds are kept by
`evaluation.executable_cache`.
Neither locks: an entry that is damaged, half written or evicted is simply compiled again.
"""

import contextlib
import hashlib
import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

MOST_BYTES = 500_000_000
_CPU_FIELDS = re.compile(
    r"^(?:vendor_id|cpu family|model|model name|flags|Features|CPU implementer|CPU part|cpu|isa)"
    r"\s*:.*",
    re.MULTILINE,
)
_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")

folder: Path | None = None
"""This CPU's folder, while `keeping_programs` is using it."""


@contextlib.contextmanager
def keeping_programs(wanted: bool) -> Iterator[None]:
    """Keep compiled programs, unless JAX has been imported or has a cache of the user's choice."""
    global folder
    ours = "jax" not in sys.modules
    if ours and not wanted:
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    refused = os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("0", "false", "off")
    if ours and not refused and "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = private_folder()
    if folder is None:
        yield
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # Before as well as after, since a run that is killed has no after.
    prune(folder.parent)
    try:
        yield
    finally:
        prune(folder.parent)
        folder = None


def private_folder() -> Path | None:
    """The folder for this type of CPU; None unless it is the user's alone, as it holds code."""
    import platformdirs

    try:
        home = os.environ.get("SPARSEJAX_CACHE") or platformdirs.user_cache_dir("sparsejax")
        root = Path(home, "compiled").expanduser().absolute()
        own = root / cpu_type()
        for path in (root, own):
            path.mkdir(0o700, parents=True, exist_ok=True)
            status = path.stat()
            if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
                return None
    except (OSError, RuntimeError):
        return None
    return own


def cpu_type() -> str:
    """A name for the CPU's model and instruction sets, which XLA's programs depend on."""
    try:
        if sys.platform == "darwin":
            query = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            facts = [subprocess.run(query, capture_output=True, text=True, check=True).stdout]
        else:
            facts = sorted(set(_CPU_FIELDS.findall(Path("/proc/cpuinfo").read_text())))
    except (OSError, subprocess.SubprocessError):
        facts = []
    facts = facts or [platform.processor(), platform.node()]
    return f"{platform.machine()}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:12]}"


def prune(root: Path, most_bytes: int = MOST_BYTES) -> None:
    """Delete the entries that have gone unused for longest, until the rest fit."""
    entries = []
    with contextlib.suppress(OSError):
        for path in root.glob("*/*"):
            with contextlib.suppress(OSError):
                status = path.stat()
                entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (most_bytes := most_bytes - size) < 0:
            with contextlib.suppress(OSError):
                path.unlink()


def absorbs(warning: str) -> bool:
    """Whether this is JAX's warning of a bad entry here, which it would never replace itself."""
    trouble = _TROUBLE.match(warning)
    if folder is None or trouble is None:
        return False
    if trouble[1] == "reading":
        with contextlib.suppress(OSError):
            for path in folder.glob(f"{trouble[2]}-*"):
                path.unlink()
    return True
