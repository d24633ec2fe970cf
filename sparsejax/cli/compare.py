"""Cross-validate methods side by side, and write results.json, predictions.csv and report.html."""

from pathlib import Path
from typing import Any

from absl import flags

from sparsejax.cli import cache
from sparsejax.cli.devices import use_every_core
from sparsejax.files import check_unlocked
from sparsejax.methods.registry import METHODS


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_string("data", "simulated", "simulated, bonn (downloaded once) or a path.", **own)
    flags.DEFINE_list(
        "task",
        [],
        "Classes to tell apart, the seizure class last, such as A-E,AB-CD-E. By default A-E for"
        " Bonn and simulated data, else every class.",
        **own,
    )
    flags.DEFINE_list("methods", list(METHODS), "Methods to compare.", **own)
    flags.DEFINE_multi_string(
        "set",
        [],
        "Method settings, such as dlwh.atoms=60,src.penalty=0.05. Without a method's name, a"
        " setting goes to every method that has it",
        **own,
    )
    flags.DEFINE_list(
        "split",
        [],
        "Any of random (the papers' protocol), grouped (related signals stay in one fold) and"
        " subject. By default random, and grouped too if the data has groups.",
        **own,
    )
    flags.DEFINE_integer("folds", None, "By default 10, or one per subject for that split.", **own)
    flags.DEFINE_integer("seed", 0, "Decides the folds and every fit.", 0, 2**32 - 1, **own)
    flags.DEFINE_boolean("shuffle_labels", False, "Check that methods fall to chance.", **own)
    flags.DEFINE_float("rate", None, "Samples per second, for files that do not say.", **own)
    flags.DEFINE_list("channels", None, "Channels to read from recordings.", **own)
    flags.DEFINE_float("window", None, "Seconds in each window that signals are cut into.", **own)
    flags.DEFINE_integer("per_class", None, "The most signals to keep of each class.", **own)
    flags.DEFINE_string("annotations", None, "A file of seizure times, if kept elsewhere.", **own)
    flags.DEFINE_boolean(
        "intracranial", None, "Whether the electrodes are. By default their labels decide.", **own
    )
    flags.DEFINE_string("out", "out", "Folder for the results.", **own)


def run(values: flags.FlagValues) -> None:
    use_every_core()
    import jax

    from sparsejax.evaluation import compare, executable_cache
    from sparsejax.evaluation.settings import configure
    from sparsejax.evaluation.tasks import READING, as_chance_control, load_tasks
    from sparsejax.report.results import FILES, check_folder, write_comparison

    executable_cache.folder = cache.folder
    check_folder(values.out)
    check_unlocked(Path(values.out, name) for name in FILES)
    methods = configure(values.methods, values.set)
    reading = {name: values[name].value for name in READING}
    tasks = load_tasks(values.data, values.task, **reading)
    if values.shuffle_labels:
        tasks = [as_chance_control(data, values.seed) for data in tasks]
    key, split = jax.random.key(values.seed), values.split or None
    comparison = compare(methods, tasks, key=key, folds=values.folds, split=split, progress=True)
    paths = write_comparison(comparison, values.out, settings=values.flag_values_dict())
    print(f"{comparison}\n\nwrote {', '.join(map(str, paths))}")
