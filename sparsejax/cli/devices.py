"""The JAX settings that a command or script chooses for its own process."""

import contextlib
import os


def use_every_core() -> None:
    """Make one CPU device per core, unless the user has chosen a count. Call before using JAX.

    XLA runs small operations on one core, so separate devices are what keeps the others busy.
    """
    # With every core busy, LAPACK's own threads would only spin against each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import jax

    chosen = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if not chosen and "JAX_NUM_CPU_DEVICES" not in os.environ:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        # JAX refuses once it has started, as when a command is called from a notebook.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", cores or 1)
