"""Several hosts on one sweep. Nothing here touches the network unless `join_hosts` is called."""

import json
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from sparsejax.errors import InputError, check_count


def join_hosts(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Start `jax.distributed` from these arguments alone. Call it before any other use of JAX.

    Process 0 listens at `coordinator`, a `host:port`, and nowhere else. JAX's own detection of a
    cluster stays off, since it can query a cloud's metadata service.
    """
    if coordinator is None or processes is None or process_id is None:
        raise InputError("several hosts need all of --coordinator, --processes and --process_id")
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"the coordinator must be host:port, not {coordinator!r}")
    check_count("processes", processes)
    if not 0 <= process_id < processes:
        raise InputError(f"process_id must be from 0 to {processes - 1}, not {process_id}")
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method="deactivate",
        coordinator_bind_address=coordinator,
    )
    # The first exchange has a short time limit, so make it before hosts drift apart loading data.
    gather(None)


def gather(value: Any) -> list[Any]:
    """Every host's value, which must fit JSON, in the order of the hosts. All hosts must call."""
    if jax.process_count() == 1:
        return [value]
    return [_decode(row) for row in multihost_utils.process_allgather(_encode(value))]


def broadcast(value: Any) -> Any:
    """The first host's value, which must fit JSON. All hosts must call."""
    if jax.process_count() == 1:
        return value
    return _decode(multihost_utils.broadcast_one_to_all(_encode(value)))


def _encode(value: Any) -> np.ndarray:
    text = json.dumps(value).encode()
    longest = int(multihost_utils.process_allgather(np.int32(len(text))).max())
    # Each new length would compile a new exchange, so lengths are powers of two.
    return np.frombuffer(text.ljust(1 << longest.bit_length()), np.uint8)


def _decode(row: Any) -> Any:
    return json.loads(np.asarray(row, np.uint8).tobytes())
