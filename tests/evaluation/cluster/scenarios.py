"""What `test_cluster.py` runs inside a fresh network namespace, from an empty folder.

Processes wait for each other through files, so no outcome depends on their speed.
"""

import contextlib
import fcntl
import io
import json
import os
import shutil
import socket
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.evaluation.sweeps.cluster.certificates import Authority, HostKey
from sparsejax.evaluation.sweeps.cluster.meeting import meet_at
from tests.evaluation import own_method
from tests.evaluation.toys import toy_data, write_toy_folder

PORT = 8476
TILTS = [0.0, 0.01, 0.02, 0.03, 0.04, 0.05]


def start_loopback():
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    socket.sethostname("localhost")
    fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 1))  # SIOCSIFFLAGS: up


def wait_for(path):
    while not Path(path).exists():
        time.sleep(0.02)


def command(*arguments):
    """The exit code and the standard error of a command that runs in this process."""
    with contextlib.redirect_stderr(io.StringIO()) as log:
        return execute(["sweep", *arguments]), log.getvalue()


def host(number, of=2):
    return [f"--coordinator=127.0.0.1:{PORT}", f"--processes={of}", f"--process_id={number}"]


def write_sweep_files():
    shutil.copy(own_method.__file__, "mine.py")
    Path("grid.toml").write_text(f'folds = 2\n[methods."mine.py:Gated"]\ntilt = {TILTS}')
    Path("empty").mkdir()
    return ["--config=grid.toml", *write_toy_folder(Path("eeg"))]


def predictions(out):
    return Path(out, "predictions.csv").read_text()


def check_that_strangers_are_turned_away():
    listening = [c.laddr for c in psutil.net_connections() if c.status == "LISTEN"]
    # The scheduler, and each host's worker. No dashboard, and no other HTTP.
    assert [place.ip for place in listening] == ["127.0.0.1"] * 3, listening
    assert PORT in [place.port for place in listening]
    # Another cluster's credentials, and none at all.
    authority, key = Authority(), HostKey()
    foreign = key.security(authority.certificate, authority.admit(key.public))
    for address, security in (
        (f"tls://127.0.0.1:{PORT}", foreign),
        (f"tcp://127.0.0.1:{PORT}", None),
    ):
        with pytest.raises((OSError, RuntimeError)):
            Client(address, security=security, timeout=0.5, set_as_default=False)
    # A client that does not care who the server is gets no further.
    for place in listening:
        context = foreign.get_connection_args("client")["ssl_context"]
        context.verify_mode = 0
        with (
            pytest.raises(OSError),
            context.wrap_socket(socket.create_connection(tuple(place), 60)) as connection,
        ):
            if not connection.recv(1):
                raise ConnectionResetError


def hosts_started_by_flags():
    sweep = write_sweep_files()
    assert command(*sweep, "--out=alone")[0] == 0

    code, log = command(*host(1), "--wait=0.3")
    assert (code, len(log.splitlines())) == (1, 2), log
    assert "process 0 did not answer at 127.0.0.1:8476 within 0.3 s" in log
    with (
        ThreadPoolExecutor() as pool,
        pytest.warns(RuntimeWarning, match="process 1 did not reach"),
    ):
        first = pool.submit(meet_at, "127.0.0.1", PORT, 2, 0, 5)
        with pytest.raises(sj.InputError, match="turned this host away: it has --processes=2"):
            meet_at("127.0.0.1", PORT, 3, 1, 60)
        assert first.result().hosts == 1

    stalled, killed = Path("stalled").absolute(), Path("killed").absolute()
    second = subprocess.Popen(
        [sys.executable, "-m", "sparsejax", "sweep", *host(1), "--wait=600"],
        cwd="empty",
        env=os.environ | {"STALL": str(stalled)},
    )

    def interfere():
        try:
            wait_for(stalled)
            check_that_strangers_are_turned_away()
        finally:
            second.kill()
            time.sleep(1)  # The client looks for lost workers twice a second.
            killed.touch()

    os.environ["AFTER"] = str(killed)
    with ThreadPoolExecutor() as pool:
        checks = pool.submit(interfere)
        code, log = command(*sweep, "--out=both", *host(0), "--wait=600")
        checks.result()
    assert code == 0, log
    assert "was lost, so the others take its cells" in log
    assert predictions("both") == predictions("alone")
    assert not list(Path("empty").iterdir())


def users_cluster():
    class Notebook(own_method.Net):
        scale: float = 2.0

        def features(self, signals, rate):
            return self.scale * super().features(signals, rate)

    sweep, data = write_sweep_files(), toy_data()
    config = sj.SweepConfig({Notebook: {"scale": [1.0, 2.0, 3.0], "width": [4, 8]}}, folds=2)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        with pytest.raises(ConnectionError, match=r"no worker for 0\.2 s"):
            sj.sweep(config, "nobody", data=data, client=client, wait=0.2)
        cluster.scale(2)
        client.wait_for_workers(2)
        done = sj.sweep(config, "dask", data=data, client=client)
        assert len(done.devices) == 2
        # A cell is billed the compiling only where its program was not yet.
        assert 2 <= sum(r.compile_seconds > 0 for r in done.results.values()) <= 4
        alone = sj.sweep(config, "here", data=data)
        assert (len(done.results), len(alone.results)) == (6, 6), done
        for theirs, ours in zip(done.results.values(), alone.results.values(), strict=True):
            np.testing.assert_array_equal(theirs.scores, ours.scores)

        # A cell that ends the only worker, which its nanny then starts again.
        cluster.scale(1)
        while len(client.nthreads()) > 1:
            time.sleep(0.02)
        once = sj.SweepConfig({own_method.Fatal: {"mark": str(Path("died").absolute())}}, folds=2)
        with pytest.warns(RuntimeWarning, match="was lost"):
            assert len(sj.sweep(once, "lost", data=data, client=client, wait=600).results) == 1

        assert command(*sweep, "--out=flag", f"--scheduler={cluster.scheduler_address}")[0] == 0
        assert len(json.loads(Path("flag/results.json").read_text())["rows"]) == len(TILTS)
        assert not any(
            client.run(lambda dask_worker: [*filter(is_sweep_plugin, dask_worker.plugins)]).values()
        )
    code, log = command(*sweep, "--out=gone", "--scheduler=tcp://127.0.0.1:8786", "--wait=0.3")
    assert (code, len(log.splitlines())) == (1, 2), log


def is_sweep_plugin(name):
    return name.startswith("sparsejax")


SCRIPT = """
import sys, jax, numpy as np, sparsejax as sj
from tests.evaluation.own_method import Net
from tests.evaluation.toys import toy_data
number = int(sys.argv[1])
jax.config.update("jax_num_cpu_devices", 1 + number)
jax.distributed.initialize(
    "127.0.0.1:8476", 2, number, cluster_detection_method="deactivate",
    coordinator_bind_address="127.0.0.1:8476",
)
config = sj.SweepConfig({Net: {"tilt": [0.0, 0.1, 0.2]}}, folds=2)
done = sj.sweep(config, f"host{number}", data=toy_data(), wait=600)
assert len(done.devices) == 3
np.save(f"scores{number}.npy", [result.scores for result in done.results.values()])
"""


def script_with_jax_distributed():
    scripts = [subprocess.Popen([sys.executable, "-c", SCRIPT, number]) for number in "01"]
    config = sj.SweepConfig({own_method.Net: {"tilt": [0.0, 0.1, 0.2]}}, folds=2)
    expected = [r.scores for r in sj.sweep(config, "alone", data=toy_data()).results.values()]
    assert [script.wait() for script in scripts] == [0, 0]
    for number in "01":
        np.testing.assert_array_equal(np.load(f"scores{number}.npy"), expected)
    assert (len(list(Path("host0/cells").iterdir())), Path("host1").exists()) == (3, False)


if __name__ == "__main__":
    start_loopback()
    globals()[sys.argv[1]]()
