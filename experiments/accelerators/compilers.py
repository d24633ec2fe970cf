"""XLA's compilers for a TPU v5e and an NVIDIA T4. They need no device, and their output cannot run.

libtpu asks a cloud's metadata service about its machine, so it is loaded only with that query off,
and only where no network route leads out.
"""

import functools
import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental import topologies

TPU_BYTES = 16 * 10**9
"""The memory of one TPU v5e chip."""

_REFERENCE_SECONDS = 9.0
"""What the program of `slowness` took to compile where the limits on compile time were measured."""

# NVIDIA's figures for the T4, in the text form of XLA's GpuTargetConfigProto.
_T4 = {
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 1024,
    "core_count": 40,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.59,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 2**16,
    "shared_memory_per_core": 2**16,
    "l2_cache_size": 2**22,
    "device_memory_size": 15 * 2**30,
    "memory_bandwidth": 320 * 10**9,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 7 minor: 5 }",
}


def routes_out(tables: Path = Path("/proc/net")) -> set[str]:
    """The network interfaces, other than loopback, through which any route leads."""
    ipv4 = (tables / "route").read_text().splitlines()[1:]
    ipv6_table = tables / "ipv6_route"
    ipv6 = ipv6_table.read_text().splitlines() if ipv6_table.exists() else []
    return ({row.split()[0] for row in ipv4} | {row.split()[-1] for row in ipv6}) - {"lo"}


def prepare_process() -> None:
    """Refuse to go on outside an isolated network namespace. Call it before JAX's first use."""
    if interfaces := routes_out():
        raise SystemExit(
            f"there are network routes through {', '.join(sorted(interfaces))}: run"
            " .ci/accelerators, which loads the compilers in a namespace that has none"
        )
    # A TPU machine's metadata would supply all but the first of these.
    os.environ["TPU_SKIP_MDS_QUERY"] = "1"
    os.environ["TPU_ACCELERATOR_TYPE"] = "v5litepod-4"
    os.environ["TPU_WORKER_HOSTNAMES"] = "localhost"
    os.environ["TPU_WORKER_ID"] = "0"
    # Autotuning would run kernels on the device.
    flags = [os.environ.get("XLA_FLAGS", ""), "--xla_gpu_autotune_level=0"]
    if ptxas := shutil.which("ptxas"):
        flags.append(f"--xla_gpu_cuda_data_dir={Path(ptxas).resolve().parents[1]}")
    os.environ["XLA_FLAGS"] = " ".join(flags).strip()
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)


@functools.cache
def devices(target: str) -> list[Any]:
    """Devices to compile for: four chips for `tpu`, and one card for `gpu`."""
    jax.devices()  # JAX finds its plug-ins when it first looks for devices.
    if target == "tpu":
        return topologies.get_topology_desc("v5e:2x2", "tpu").devices
    card = " ".join(f"{field}: {value}" for field, value in _T4.items())
    config = (
        f'device_description_str: "Tesla T4" platform_name: "CUDA" gpu_device_info {{ {card} }}'
        " runtime_version { major: 13 } dnn_version_info { major: 9 minor: 12 }"
    )
    return topologies.get_topology_desc(
        "t4", "cuda", target_config=config, topology="1x1x1"
    ).devices


def compile_for(target: str, function: Callable, *arguments: Any) -> jax.stages.Compiled:
    """Compile `function` for one device of the target. Only the arguments' shapes are used."""
    sharding = jax.sharding.SingleDeviceSharding(devices(target)[0])
    shapes = jax.tree.map(
        lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding), arguments
    )
    return jax.jit(function).lower(*shapes).compile()


@functools.cache
def slowness() -> float:
    """How many times longer the TPU's compiler takes here than where the limits were measured."""
    signals, start = jax.ShapeDtypeStruct((200, 8194), jnp.float32), time.process_time()
    compile_for("tpu", lambda x: jnp.fft.irfft(jnp.fft.rfft(x) ** 2, 8194), signals)
    return (time.process_time() - start) / _REFERENCE_SECONDS
