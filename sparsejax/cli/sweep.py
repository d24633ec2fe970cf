"""Cross-validate over a grid of settings. A rerun does only the cells that are missing."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.cli import cache
from sparsejax.cli.compare import define_loading_flags, loading_options
from sparsejax.cli.devices import use_every_core
from sparsejax.errors import InputError, check_count, check_number
from sparsejax.files import check_unlocked

if TYPE_CHECKING:
    from sparsejax.evaluation import SweepConfig
    from sparsejax.evaluation.sweeps.cluster.meeting import Membership


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_string("config", None, "The grid, as a TOML or JSON file.", **own)
    flags.DEFINE_string("out", "out", "Folder for the cells and the results.", **own)
    flags.DEFINE_boolean("dry_run", False, "Only list the cells and estimate the memory.", **own)
    flags.DEFINE_boolean("nested", None, "Add nested selection, whatever the config says.", **own)
    flags.DEFINE_string("data", None, "simulated, bonn or a path, in place of the config's.", **own)
    define_loading_flags(values)
    own["module_name"] = "several machines"
    flags.DEFINE_string(
        "scheduler",
        None,
        "The address of a Dask cluster that you have, to run the cells on.",
        **own,
    )
    flags.DEFINE_string(
        "coordinator",
        None,
        "To start a cluster instead, run this command on each host with the host:port at which"
        " process 0 is to listen.",
        **own,
    )
    flags.DEFINE_integer("processes", None, "With --coordinator: the number of hosts.", **own)
    flags.DEFINE_integer(
        "process_id", None, "With --coordinator: this host's number, from 0.", **own
    )
    flags.DEFINE_float("wait", 120, "Seconds to wait for a host, a scheduler or a worker.", **own)
    flags.DEFINE_string(
        "dashboard",
        None,
        "With --coordinator: the host:port at which process 0 serves Dask's dashboard, by plain"
        " HTTP. By default there is none.",
        **own,
    )


def run(values: flags.FlagValues) -> int:
    _check_cluster_flags(values)
    following = bool(values.process_id) and not values.dry_run
    if not values.config and not following:
        raise InputError("sweep needs --config=FILE, with a table such as [methods.src]")
    use_every_core()
    import jax

    from sparsejax.evaluation import executable_cache

    executable_cache.folder = cache.folder
    if following:
        from sparsejax.evaluation.sweeps.cluster.hosts import follow

        code = follow(_meet(values), None, values.wait)
        _say(f"the sweep is done{', with failed cells' * code}: process 0 has the results")
        return code
    if values.scheduler and not values.dry_run:
        # The client only draws the folds, and must not take a GPU's memory from a worker.
        jax.config.update("jax_platforms", "cpu")
    config = _read_config(values)
    if values.dry_run:
        from sparsejax.evaluation.sweeps.preview import preview

        for text in preview(config, values.out):
            print(text, flush=True)
        return 0
    return _run_sweep(config, values)


def _run_sweep(config: "SweepConfig", values: flags.FlagValues) -> int:
    from sparsejax.evaluation import sweep
    from sparsejax.report.results import check_folder
    from sparsejax.report.sweep_results import SWEEP_FILES, write_sweep

    check_folder(values.out)
    check_unlocked(Path(values.out, name) for name in SWEEP_FILES)
    with _cluster(values) as client:
        done = sweep(config, values.out, progress=True, client=client, wait=values.wait)
        code = 1 if done.failures else 0
        if values.coordinator:
            from sparsejax.evaluation.sweeps.cluster.hosts import say_farewell

            say_farewell(client, code)
    write_sweep(done, values.out)
    print(f"{done}\n\nwrote {', '.join(str(Path(values.out, name)) for name in SWEEP_FILES)}")
    return code


def _read_config(values: flags.FlagValues) -> "SweepConfig":
    from sparsejax.evaluation import SweepConfig
    from sparsejax.evaluation.sweeps.config import override

    given = {name: values[name].value for name in ("data", "nested")}
    changes = {name: value for name, value in given.items() if value is not None}
    return override(SweepConfig.read(values.config), changes | loading_options(values))


@contextlib.contextmanager
def _cluster(values: flags.FlagValues) -> Iterator[Any]:
    """What the sweep runs on: None for this machine alone, or else a Dask client or address."""
    if values.coordinator:
        from sparsejax.evaluation.sweeps.cluster.hosts import lead

        with lead(_meet(values), None, values.wait, values.dashboard) as client:
            yield client
    elif values.scheduler:
        from sparsejax.evaluation.sweeps.cluster.client import quiet_dask

        _say(f"waiting up to {values.wait:g} s for {values.scheduler} and its workers")
        with quiet_dask():
            yield values.scheduler
    else:
        yield None


def _meet(values: flags.FlagValues) -> "Membership":
    from sparsejax.evaluation.sweeps.cluster.meeting import meet_at

    if values.processes > 1:
        whom = "process 0" if values.process_id else "the other hosts"
        _say(f"waiting up to {values.wait:g} s for {whom} at {values.coordinator}")
    host, port = _host_and_port("coordinator", values.coordinator)
    return meet_at(host, port, values.processes, values.process_id, values.wait)


def _check_cluster_flags(values: flags.FlagValues) -> None:
    check_number("wait", values.wait, positive=True)
    if values.scheduler == "":
        raise InputError("--scheduler is empty: give an address such as tcp://host:8786")
    given = [values[name].value is not None for name in ("coordinator", "processes", "process_id")]
    if not any(given):
        if values.dashboard is not None:
            raise InputError("--dashboard is for a cluster that --coordinator starts")
        return
    if values.scheduler:
        raise InputError(
            "give --scheduler to use a cluster or --coordinator to start one, not both"
        )
    if not all(given):
        raise InputError("several hosts need all of --coordinator, --processes and --process_id")
    _host_and_port("coordinator", values.coordinator)
    if values.dashboard is not None:
        _host_and_port("dashboard", values.dashboard)
    check_count("processes", values.processes)
    if not 0 <= values.process_id < values.processes:
        last = values.processes - 1
        raise InputError(f"process_id must be from 0 to {last}, not {values.process_id}")


def _host_and_port(flag: str, text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host.strip("[]") and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"the {flag} must be host:port, not {text!r}")
    return host.strip("[]"), int(port)


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
