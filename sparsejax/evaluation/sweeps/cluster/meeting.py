"""How hosts that have no cluster yet find each other, and get their TLS certificates.

Each host shows the first one a public key, and gets it back signed. With the command's flags
that is one line each way, at the coordinator's port, before the scheduler takes that port over.
In a script that has started `jax.distributed`, it travels in JAX's own collectives.
"""

import contextlib
import hmac
import ipaddress
import json
import os
import signal
import socket
import threading
import time
import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
from distributed import Security
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sparsejax.errors import InputError, InputWarning
from sparsejax.evaluation.sweeps.cluster.certificates import Authority, HostKey

SECRET = "SPARSEJAX_SECRET"
"""The variable whose value, if it is set on the first host, every other host must know too."""

_MESSAGE_BYTES = 4096
_MALFORMED = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)
_RETRY_SECONDS = 0.2
_STRANGER_SECONDS = 5
"""How long a connection may take over its line. A host sends it as soon as it has connected."""


class Membership(NamedTuple):
    """A host's place in the cluster that it is about to start or join.

    Attributes:
        first: Whether it runs the scheduler and the client, besides a worker.
        host: The IP address at which the scheduler listens.
        port: The scheduler's port.
        security: This host's TLS credentials.
        hosts: For the first host, how many were admitted, itself included.
    """

    first: bool
    host: str
    port: int
    security: Security
    hosts: int = 0


def meet_at(host: str, port: int, processes: int, process_id: int, wait: float) -> Membership:
    """Meet at the coordinator's address, within `wait` seconds. Only process 0 listens."""
    if process_id:
        return _ask_to_join(host, port, {"processes": processes, "process_id": process_id}, wait)
    try:
        family, *_, place = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        server = socket.create_server(place, family=family, backlog=max(processes, 128))
    except OSError as error:
        raise InputError(
            f"process 0 cannot listen at {host}:{port} ({error.strerror}): give --coordinator an"
            " address of this machine, with a free port"
        ) from None
    address = str(place[0])
    if ipaddress.ip_address(address).is_loopback and host not in (address, "localhost"):
        message = (
            f"{host} is {address} on this machine, which no other machine can reach: give"
            " --coordinator the IP address, as `hostname -I` prints it"
        )
        warnings.warn(message, InputWarning, stacklevel=1)
    if processes > 1 and not ipaddress.ip_address(address).is_loopback and not os.getenv(SECRET):
        message = (
            f"any machine that reaches {host}:{port} before your own hosts can take the place of"
            f" one, and run code here: to prevent that, set {SECRET} to one long value on all hosts"
        )
        warnings.warn(message, InputWarning, stacklevel=1)
    authority, key = Authority(), HostKey()
    with contextlib.ExitStack() as connections:
        with server:
            admitted = _admit_hosts(server, processes, wait, authority, connections)
        # Only now, or a host's worker could reach this server in place of the scheduler.
        for connection, certificate in admitted.values():
            with contextlib.suppress(OSError):
                _send(connection, {"authority": authority.certificate, "certificate": certificate})
    if missing := [str(number) for number in range(1, processes) if number not in admitted]:
        message = (
            f"process {', '.join(missing)} did not reach {host}:{port} within {wait:g} s, so the"
            f" sweep goes on with {len(admitted) + 1} of {processes} hosts: --wait allows longer"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    security = key.security(authority.certificate, authority.admit(key.public))
    return Membership(True, address, port, security, len(admitted) + 1)


def meet_through_jax() -> Membership:
    """Meet the other hosts of a running `jax.distributed` job, which must all call this."""
    _restore_sigterm()
    index, key = jax.process_index(), HostKey()
    hosts = _all_gather({"name": socket.gethostname(), "key": key.public})
    # Debian resolves a machine's own name to 127.0.1.1, so the others' view of the first counts.
    seen = _all_gather(_resolve(hosts[0]["name"]))
    found = [address for address in seen[::-1] if address]
    if not found:
        raise ConnectionError(f"no host can resolve {hosts[0]['name']}, the first host's name")
    address = min(found, key=lambda text: ipaddress.ip_address(text).is_loopback)
    answer = None
    if index == 0:
        authority = Authority()
        with socket.create_server((address, 0)) as placeholder:
            port = placeholder.getsockname()[1]
        answer = [port, authority.certificate, [authority.admit(host["key"]) for host in hosts]]
    port, trusted, certificates = _all_gather(answer, _MESSAGE_BYTES + 1024 * len(hosts))[0]
    security = key.security(trusted, certificates[index])
    return Membership(index == 0, address, port, security, len(hosts))


def _admit_hosts(
    server: socket.socket,
    processes: int,
    wait: float,
    authority: Authority,
    connections: contextlib.ExitStack,
) -> dict[int, tuple[socket.socket, str]]:
    """The connection and certificate of each host that arrives in time, by its process id."""
    admitted: dict[int, tuple[socket.socket, str]] = {}
    deadline = time.monotonic() + wait
    while len(admitted) < processes - 1 and (left := deadline - time.monotonic()) > 0:
        server.settimeout(min(left, 1))
        try:
            connection = connections.enter_context(server.accept()[0])
        except TimeoutError:
            continue
        with contextlib.suppress(*_MALFORMED):
            request = _receive(connection, _STRANGER_SECONDS)
            number = request and request["process_id"]
            if request is None:
                refusal = f"{SECRET} differs between the hosts"
            elif request["processes"] != processes or number not in range(1, processes):
                refusal = f"it has --processes={processes}"
            elif number in admitted:
                refusal = f"another host has --process_id={number}"
            else:
                admitted[number] = connection, authority.admit(request["key"])
                continue
            _send(connection, {"refusal": refusal})
        connection.close()
    return admitted


def _ask_to_join(host: str, port: int, request: dict[str, int], wait: float) -> Membership:
    key, deadline = HostKey(), time.monotonic() + wait
    while True:
        try:
            connection = socket.create_connection((host, port), _STRANGER_SECONDS)
            break
        except OSError as error:
            if time.monotonic() > deadline:
                raise ConnectionError(
                    f"process 0 did not answer at {host}:{port} within {wait:g} s"
                    f" ({error.strerror or error}): start it, or allow longer with --wait"
                ) from None
            time.sleep(_RETRY_SECONDS)
    with connection:
        try:
            address = connection.getpeername()[0]
            _send(connection, request | {"key": key.public})
            # The answer comes once all hosts are there, or when the first host's own wait ends.
            answer = _receive(connection, min(wait, 1e6) + 2 * _STRANGER_SECONDS)
        except _MALFORMED:
            raise ConnectionError(
                f"{host}:{port} did not admit this host: process 0 has stopped, or has begun"
                " without it. Start all hosts again, with the same --wait"
            ) from None
    answer = answer or {"refusal": f"{SECRET} differs between the hosts"}
    if "refusal" in answer:
        raise InputError(f"process 0 turned this host away: {answer['refusal']}")
    security = key.security(answer["authority"], answer["certificate"])
    return Membership(False, address, port, security)


def _send(connection: socket.socket, message: dict[str, Any]) -> None:
    text = json.dumps(message)
    connection.sendall(json.dumps([text, _signature(text)]).encode() + b"\n")


def _receive(connection: socket.socket, seconds: float) -> Any:
    """The message that arrives whole within `seconds`; None if its sender has another secret."""
    line, deadline = b"", time.monotonic() + seconds
    while not line.endswith(b"\n"):
        connection.settimeout(max(deadline - time.monotonic(), 0))
        if len(line) >= _MESSAGE_BYTES or not (part := connection.recv(_MESSAGE_BYTES)):
            raise ValueError("the message is too long, or was cut short")
        line += part
    text, signature = json.loads(line)
    return json.loads(text) if hmac.compare_digest(signature, _signature(text)) else None


def _signature(text: str) -> str:
    return hmac.new(os.environ.get(SECRET, "").encode(), text.encode(), "sha256").hexdigest()


def _resolve(name: str) -> str | None:
    try:
        return socket.gethostbyname(name)
    except OSError:
        return None


def _restore_sigterm() -> None:
    """Take SIGTERM back from `jax.distributed`, which only notes it and carries on."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM) or signal.SIG_DFL)


def _all_gather(value: Any, size: int = _MESSAGE_BYTES) -> list[Any]:
    """Every host's JSON value, by process. `multihost_utils` needs equal numbers of devices."""
    devices = jax.devices()
    if devices[0].platform == "cpu":
        devices = list({device.process_index: device for device in devices}.values())
    row = np.frombuffer(json.dumps(value).encode().ljust(size), np.uint8).astype(np.int32)[None]
    mesh = Mesh(np.array(devices), ("hosts",))
    sharded, replicated = (NamedSharding(mesh, PartitionSpec(*axes)) for axes in (["hosts"], []))
    rows = jax.make_array_from_callback((len(devices), size), sharded, lambda _: row)
    gathered = jax.jit(lambda x: x, out_shardings=replicated)(rows).addressable_data(0)
    pairs = zip(devices, np.asarray(gathered, np.uint8), strict=True)
    texts = {device.process_index: text.tobytes() for device, text in pairs}
    return [json.loads(texts[index]) for index in sorted(texts)]
