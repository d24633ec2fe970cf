"""The cluster that hosts start for themselves: a worker on each, and the scheduler on the first.

It speaks only TLS with certificates on both sides, since Dask runs whatever it is sent.
"""

import asyncio
import contextlib
import socket
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import dask.config
from distributed import Client, Scheduler, SpecCluster, Worker
from distributed.comm.addressing import unparse_host_port
from distributed.http.routing import RoutingApplication

from sparsejax.evaluation.sweeps.cluster.client import quiet_dask
from sparsejax.evaluation.sweeps.cluster.meeting import Membership

# Dask's measurements of itself, which nothing reads without a dashboard, take 4% of a core.
NO_MONITORING = {
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.tick.interval": "1s",
    "distributed.worker.memory.monitor-interval": "1h",
    "distributed.worker.profile.enabled": False,
}


class _WithoutHttp:
    """Dask opens a plain HTTP port on every node, even when it is told to have no dashboard."""

    def start_http_server(self, routes: Any, *arguments: Any, **options: Any) -> None:
        self.http_application = RoutingApplication(routes)


class _Scheduler(_WithoutHttp, Scheduler):
    pass


class _Worker(_WithoutHttp, Worker):
    """A worker that knows which devices to use, and keeps what the first host says at the end."""

    def __init__(self, *arguments: Any, jax_devices: Sequence[Any] | None, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.jax_devices = jax_devices
        self.farewell: Any = None


@contextlib.contextmanager
def lead(
    member: Membership, devices: Sequence[Any] | None, wait: float, dashboard: str | None = None
) -> Iterator[Client]:
    """On the first host: start the scheduler and a worker, and yield a client once all are in."""
    options = {"protocol": "tls", "host": member.host, "port": member.port}
    options |= {"security": member.security, "dashboard_address": dashboard}
    with (
        quiet_dask(),
        dask.config.set({} if dashboard else NO_MONITORING),
        SpecCluster(
            scheduler={"cls": Scheduler if dashboard else _Scheduler, "options": options},
            workers={"first": {"cls": _Worker, "options": _worker_options(member, devices)}},
            security=member.security,
        ) as cluster,
        Client(cluster, security=member.security, set_as_default=False) as client,
    ):
        try:
            client.wait_for_workers(member.hosts, timeout=min(wait, 1e6))
        except TimeoutError:
            message = (
                f"only {len(client.nthreads())} of {member.hosts} hosts joined within {wait:g} s,"
                " so the sweep goes on without the rest"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        yield client


def say_farewell(client: Client, farewell: Any) -> None:
    """Give every host a last value, which `follow` returns there once the cluster has closed."""
    client.run(_keep_farewell, farewell, on_error="ignore")


def follow(member: Membership, devices: Sequence[Any] | None, wait: float) -> Any:
    """On another host: work until the first host closes the cluster, and return its farewell."""

    farewells = []

    async def work() -> None:
        address = f"tls://{unparse_host_port(member.host, member.port)}"
        options = _worker_options(member, devices)
        with contextlib.suppress(OSError, RuntimeError):  # The scheduler could not be reached.
            async with _Worker(address, death_timeout=min(wait, 1e6), **options) as worker:
                await worker.finished()
            farewells.append(worker.farewell)

    # In a thread, since a notebook's main thread already has an event loop.
    thread = threading.Thread(target=asyncio.run, args=(work(),), daemon=True)
    with quiet_dask(), dask.config.set(NO_MONITORING):
        thread.start()
        thread.join()
    farewell = farewells[0] if farewells else None
    if farewell is None:
        raise ConnectionError(
            "the first host has stopped: start all hosts again. It has saved the finished cells"
        )
    return farewell


def _keep_farewell(farewell: Any, dask_worker: _Worker) -> None:
    dask_worker.farewell = farewell


def _worker_options(member: Membership, devices: Sequence[Any] | None) -> dict[str, Any]:
    # The driver fills the devices and watches the memory itself.
    options = {"nthreads": 1, "memory_limit": 0, "jax_devices": devices}
    return options | {"protocol": "tls", "host": _own_address(member), "security": member.security}


def _own_address(member: Membership) -> str:
    """This host's address on the route to the scheduler, so its worker listens on no other."""
    family, kind, *_, place = socket.getaddrinfo(member.host, member.port, type=socket.SOCK_DGRAM)[
        0
    ]
    with socket.socket(family, kind) as probe:
        probe.connect(place)  # This only chooses a route, and sends nothing.
        return probe.getsockname()[0]
