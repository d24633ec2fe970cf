"""How the hosts of a `jax.distributed` job find each other and talk.

A collective makes every host wait for the slowest, and JAX has no public way to send a message to
one. So there is a single collective, at the start, in which the first host announces a port and a
secret. All else is lines of JSON between it and each other host. Nothing here touches the network
unless `jax.distributed` is running or `join_hosts` is called.
"""

import contextlib
import hmac
import json
import secrets
import signal
import socket
import threading
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sparsejax.errors import InputError, check_count

_PATIENCE = 120
"""Seconds allowed for connecting. Once connected, a host may be silent for as long as it likes."""

_NOTICE_BYTES = 512


class Link:
    """A connection to another host. Both calls raise `ConnectionError` once that host is gone."""

    def __init__(self, connection: socket.socket) -> None:
        connection.settimeout(None)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A machine that loses power says no goodbye; these probes notice within three minutes.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in (("TCP_KEEPIDLE", 60), ("TCP_KEEPINTVL", 20), ("TCP_KEEPCNT", 6)):
            if hasattr(socket, name):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self._connection, self._lines = connection, connection.makefile("rb")

    def send(self, value: Any) -> None:
        try:
            self._connection.sendall(json.dumps(value).encode() + b"\n")
        except OSError as error:
            raise ConnectionError(str(error)) from None

    def receive(self) -> Any:
        try:
            return json.loads(self._lines.readline())
        except (OSError, ValueError) as error:
            raise ConnectionError(str(error)) from None

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._connection.shutdown(socket.SHUT_RDWR)
        self._lines.close()
        self._connection.close()


class Team(NamedTuple):
    """The first host has a link to each of the others, which each have one to the first."""

    first: bool
    links: list[Link]


def join_hosts(coordinator: str | None, processes: int | None, process_id: int | None) -> Team:
    """Meet through `jax.distributed`, from these arguments alone, before any other use of JAX.

    Process 0 listens at the address of `coordinator`, a `host:port`, and at no other. JAX's own
    detection of a cluster stays off, since it can query a cloud's metadata service.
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
    team = meet(host.strip("[]"), process_id == 0)
    # While JAX's service runs, the loss of one host aborts all the others.
    jax.distributed.shutdown()
    return team


def meet(address: str | None = None, first: bool | None = None) -> Team:
    """Connect the hosts, which must all call. The first listens at `address`, or at its name."""
    if jax.process_count() == 1:
        return Team(True, [])
    _heed_sigterm()
    if not (jax.process_index() == 0 if first is None else first):
        host, port, secret = _announce(None)
        connection = socket.create_connection((host, port), _PATIENCE)
        connection.sendall(secret.encode())
        return Team(False, [Link(connection)])
    host, secret = address or socket.gethostname(), secrets.token_hex(16)
    family, *_, place = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)[0]
    links: list[Link] = []
    with socket.create_server(place, family=family, backlog=jax.process_count()) as server:
        server.settimeout(_PATIENCE)
        _announce([*server.getsockname()[:2], secret])
        while len(links) < jax.process_count() - 1:
            try:
                connection, _ = server.accept()
            except TimeoutError:
                port = server.getsockname()[1]
                raise ConnectionError(f"a host did not reach {host}:{port}: open it") from None
            if _knows(connection, secret):
                links.append(Link(connection))
            else:
                connection.close()
    return Team(True, links)


def _knows(connection: socket.socket, secret: str) -> bool:
    connection.settimeout(10)
    try:
        return hmac.compare_digest(connection.recv(len(secret)), secret.encode())
    except OSError:
        return False


def _heed_sigterm() -> None:
    """Take SIGTERM back from `jax.distributed`, which only notes it and carries on."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM) or signal.SIG_DFL)


def _announce(notice: Any) -> Any:
    """The one host's notice that is not None. `multihost_utils` needs equal numbers of devices."""
    devices = jax.devices()
    if devices[0].platform == "cpu":
        devices = list({device.process_index: device for device in devices}.values())
    text = b"" if notice is None else json.dumps(notice).encode()
    row = np.frombuffer(text.ljust(_NOTICE_BYTES, b"\0"), np.uint8).astype(np.int32)[None]
    mesh = Mesh(np.array(devices), ("hosts",))
    apart, together = (NamedSharding(mesh, PartitionSpec(*axes)) for axes in (["hosts"], []))
    rows = jax.make_array_from_callback((len(devices), _NOTICE_BYTES), apart, lambda _: row)
    # A gather, since an all-reduce here hung on the CPU under JAX 0.12.
    heard = jax.jit(lambda x: x, out_shardings=together)(rows).addressable_data(0)
    return json.loads(np.asarray(heard, np.uint8).max(axis=0).tobytes().rstrip(b"\0"))
