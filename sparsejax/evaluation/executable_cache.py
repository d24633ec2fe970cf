"""A cache of compiled programs on disk, so that a later run need not even trace them.

JAX's own cache is keyed by the traced program, and tracing a fold takes seconds. These entries are
keyed by all that decides the trace, which can be known only for this package's own methods.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
import pickle
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import equinox
import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import scipy
from jax.experimental import serialize_executable
from jaxtyping import PyTree

import sparsejax
from sparsejax.files import atomic_path
from sparsejax.runtime.threads import cores

_LEAST_TIME = "jax_persistent_cache_min_compile_time_secs"

folder: Path | None = None
"""Where programs are kept. Only commands set it, to a private folder for this type of CPU."""


def path_for(function: Callable, job: PyTree, devices: Sequence[Any], depth: int) -> Path | None:
    """The cache file for jobs like `job`, whose leaves are shapes; None if it is not cached."""
    if folder is None or not type(job.method).__module__.startswith("sparsejax."):
        return None
    switches = ("XLA_", "SPARSEJAX_", "LIBTPU_")
    facts = [
        _software(),
        sorted(item for item in os.environ.items() if item[0].startswith(switches)),
        sorted(item for item in jax.config.values.items() if "cache" not in item[0]),
        [(one.id, one.device_kind, one.client.platform_version) for one in devices],
        (jax.process_count(), cores(), depth, function.__name__, _full_repr(job)),
    ]
    return folder / f"{job.method.name}.{hashlib.sha256(repr(facts).encode()).hexdigest()}"


def load(path: Path, devices: Sequence[Any]) -> tuple[Any, PyTree, float] | None:
    """The program, output shapes and bytes given to `store`; None if missing or damaged."""
    try:
        content = path.read_bytes()
        if content[:4] != _checksum(content[4:]):
            return None
        (program, *trees), lapack, output, memory = pickle.loads(content[4:])
        if lapack:
            _link_lapack()
        compiled = serialize_executable.deserialize_and_load(
            program, trees[0], trees[1], devices[0].client, list(devices)
        )
    except Exception:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return compiled, output, memory


def store(path: Path, compiled: Any, output: PyTree, memory: float) -> None:
    """Store a program with its output's shapes and its bytes. A failure costs only time."""
    with contextlib.suppress(Exception):
        program = serialize_executable.serialize(compiled)
        content = pickle.dumps((program, b"lapack_" in program[0], output, memory))
        with atomic_path(path) as draft:
            draft.write_bytes(_checksum(content) + content)


@contextlib.contextmanager
def disable_jax_cache_writes() -> Iterator[None]:
    """Keep JAX's cache from also storing what is compiled here, if this cache is in use."""
    before = jax.config.values[_LEAST_TIME]
    if folder is not None:
        jax.config.update(_LEAST_TIME, float("inf"))
    try:
        yield
    finally:
        if folder is not None:
            jax.config.update(_LEAST_TIME, before)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


@functools.cache
def _link_lapack() -> None:
    """Make JAX load LAPACK, as it does on first lowering a call. A cached program needs it too."""
    jax.jit(jnp.linalg.cholesky).lower(np.ones((1, 1), np.float32))


@functools.cache
def _software() -> list[str]:
    digest = hashlib.sha256()
    for path in sorted(Path(sparsejax.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    libraries = (jax, jaxlib, equinox, np, scipy)
    return [digest.hexdigest(), sys.version, *(library.__version__ for library in libraries)]


def _full_repr(value: Any) -> Any:
    """A job in full: a module's own `repr` leaves out and abbreviates some fields."""
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return type(value).__module__, type(value).__qualname__, _full_repr(fields)
    if isinstance(value, dict):
        return {key: _full_repr(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value).__name__, [_full_repr(item) for item in value]
    return repr(value)
