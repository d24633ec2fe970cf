"""Worker threads that behave as their caller would. XLA runs each loop on one core."""

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.experimental

Result = TypeVar("Result")

_SETTINGS = (
    *("default_device", "disable_jit", "debug_nans", "debug_infs", "enable_x64", "log_compiles"),
    *("default_matmul_precision", "numpy_rank_promotion", "numpy_dtype_promotion"),
)


def setting(name: str) -> Any:
    """One of JAX's settings, as this thread sees it."""
    return getattr(jax.config, f"jax_{name}")


def inherit_settings(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function`, to be run in any thread under the JAX settings that this thread has now."""
    wanted = {name: setting(name) for name in _SETTINGS}

    def call(*arguments: Any, **named: Any) -> Result:
        with contextlib.ExitStack() as stack:
            for name, value in wanted.items():
                if setting(name) != value:
                    # JAX 0.7 keeps `enable_x64` among its experiments.
                    home = jax if hasattr(jax, name) else jax.experimental
                    stack.enter_context(getattr(home, name)(value))
            return function(*arguments, **named)

    return call


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Starting threads would take longer than a small solve. A forked process needs its own."""
    return ThreadPoolExecutor(cores(), "sparsejax")


def share(work: Callable[[int], None], jobs: int, threads: int) -> None:
    """Call `work` with each number below `jobs`, here and in up to `threads - 1` other threads."""
    numbers, failed = itertools.count(), False
    helpers = min(threads, jobs) - 1

    def serve() -> None:
        nonlocal failed
        try:
            while not failed and (number := next(numbers)) < jobs:
                work(number)
        except BaseException:
            failed = True
            raise

    inheriting = inherit_settings(serve) if helpers > 0 else serve
    others = [_pool(os.getpid()).submit(inheriting) for _ in range(helpers)]
    serve()
    for other in others:
        if not other.cancel():
            other.result()


@functools.cache
def _lane(process: int, number: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, f"sparsejax-lane-{number}")


def launch_side_by_side(launch: Callable[[Any], Result], shares: Sequence[Any]) -> list[Result]:
    """`launch(share)` for each share, from a thread of its own, without waiting for its program.

    XLA runs the programs that one thread launches in turn, and those of several threads at once.
    """
    inheriting, process = inherit_settings(launch), os.getpid()
    others = [_lane(process, at).submit(inheriting, share) for at, share in enumerate(shares[1:])]
    return [launch(shares[0]), *(other.result() for other in others)]
