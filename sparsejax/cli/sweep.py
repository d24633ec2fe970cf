"""Cross-validate over a grid of settings. A rerun does only the cells that are missing."""

import dataclasses
from pathlib import Path
from typing import Any

from absl import flags

from sparsejax.cli import cache
from sparsejax.cli.devices import use_every_core
from sparsejax.errors import InputError
from sparsejax.files import check_unlocked


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_string("config", None, "The grid, as a TOML or JSON file.", **own)
    flags.DEFINE_string("out", "out", "Folder for the cells and the results.", **own)
    flags.DEFINE_boolean("dry_run", False, "List the cells and estimate the memory.", **own)
    flags.DEFINE_boolean("nested", None, "Add nested selection, whatever the config says.", **own)
    flags.DEFINE_string("data", None, "simulated, bonn or a path, in place of the config's.", **own)
    flags.DEFINE_float("rate", None, "Samples per second, in place of the config's.", **own)
    flags.DEFINE_list("channels", None, "Channels to read, in place of the config's.", **own)
    flags.DEFINE_float("window", None, "Seconds in a window, in place of the config's.", **own)
    flags.DEFINE_integer("per_class", None, "Signals of a class, in place of the config's.", **own)
    flags.DEFINE_string("annotations", None, "Seizure times, in place of the config's.", **own)
    flags.DEFINE_boolean("intracranial", None, "Whether the electrodes are.", **own)
    flags.DEFINE_string("coordinator", None, "For several hosts: host:port of process 0.", **own)
    flags.DEFINE_integer("processes", None, "For several hosts: how many there are.", **own)
    flags.DEFINE_integer("process_id", None, "For several hosts: this one, from 0.", **own)


def run(values: flags.FlagValues) -> int:
    if not values.config:
        raise InputError("sweep needs --config=FILE, with a table such as [methods.src]")
    use_every_core()
    from sparsejax.evaluation import SweepConfig, executable_cache
    from sparsejax.evaluation.sweeps.hosts import join_hosts, meet
    from sparsejax.evaluation.sweeps.running import preview, sweep_with
    from sparsejax.evaluation.tasks import READING
    from sparsejax.report.results import check_folder
    from sparsejax.report.sweep_results import SWEEP_FILES, write_sweep

    executable_cache.folder = cache.folder
    given = {name: values[name].value for name in ("data", "nested", *READING)}
    changes = {name: value for name, value in given.items() if value is not None}
    config = dataclasses.replace(SweepConfig.read(values.config), **changes)
    if values.dry_run:
        for text in preview(config, values.out):
            print(text, flush=True)
        return 0
    check_folder(values.out)
    check_unlocked(Path(values.out, name) for name in SWEEP_FILES)
    cluster = (values.coordinator, values.processes, values.process_id)
    team = meet() if cluster == (None, None, None) else join_hosts(*cluster)
    done = sweep_with(team, config, values.out, progress=True)
    if team.first:
        paths = write_sweep(done, values.out)
        print(f"{done}\n\nwrote {', '.join(map(str, paths))}")
    return 1 if done.failures else 0
