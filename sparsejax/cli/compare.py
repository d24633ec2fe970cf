"""Cross-validate methods side by side, and write their results as tables and a report."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.cli import cache
from sparsejax.cli.devices import use_every_core
from sparsejax.cli.recordings import define_reading_flags, reading_options
from sparsejax.errors import InputError
from sparsejax.files import check_unlocked
from sparsejax.methods.registry import METHODS

if TYPE_CHECKING:
    from sparsejax.report.rerun import StoredComparison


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
    flags.DEFINE_list(
        "methods",
        list(METHODS),
        "Methods to compare. Name your own method or scikit-learn classifier as file.py:Class or"
        " module:Class.",
        **own,
    )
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
    flags.DEFINE_integer(
        "folds",
        None,
        "The number of folds: by default 10, or one per subject for that split.",
        **own,
    )
    flags.DEFINE_integer("seed", 0, "Decides the folds and every fit.", 0, 2**32 - 1, **own)
    flags.DEFINE_boolean(
        "shuffle_labels", False, "Permute the labels, to check that methods fall to chance.", **own
    )
    flags.DEFINE_string(
        "config",
        None,
        "The results.json of an earlier comparison, to run again. Other flags override it.",
        **own,
    )
    flags.DEFINE_string("out", "out", "Folder for the results.", **own)
    define_loading_flags(values)


def define_loading_flags(values: flags.FlagValues) -> None:
    """Define a flag for each argument of `load` that `compare` and `sweep` pass on."""
    own: dict[str, Any] = {"flag_values": values, "module_name": "ways to read the files"}
    flags.DEFINE_float("rate", None, "Samples per second, for files that do not say.", **own)
    flags.DEFINE_float("window", None, "Seconds in each window that signals are cut into.", **own)
    flags.DEFINE_integer("per_class", None, "The most signals to keep of each class.", **own)
    define_reading_flags(values)


def loading_options(values: flags.FlagValues) -> dict[str, Any]:
    """The flags of `define_loading_flags` that the user gave, as keyword arguments."""
    sizes = {name: values[name].value for name in ("rate", "window", "per_class")}
    return {k: v for k, v in sizes.items() if v is not None} | reading_options(values)


def run(values: flags.FlagValues) -> None:
    use_every_core()
    import jax

    from sparsejax.evaluation import compare, executable_cache
    from sparsejax.evaluation.settings import configure
    from sparsejax.evaluation.tasks import as_chance_control, load_tasks
    from sparsejax.report.results import FILES, check_folder, write_comparison

    executable_cache.folder = cache.folder
    stored = None if values.config is None else _adopt_stored_flags(values)
    check_folder(values.out)
    check_unlocked(Path(values.out, name) for name in FILES)
    names = values.methods
    if stored and values["methods"].present:
        names = stored.methods(names)
    elif stored:
        if own := stored.addresses():
            print(f"Importing {', '.join(own)}, which the record names.", flush=True)
        names = stored.methods()
    methods = configure(names, values.set)
    tasks = load_tasks(values.data, values.task, **loading_options(values))
    if values.shuffle_labels:
        tasks = [as_chance_control(data, values.seed) for data in tasks]
    if stored:
        lines = stored.differences(tasks, methods)
        text = "\n".join(f"differs from the record: {line}" for line in lines)
        print(
            text or "The data, code, versions and devices are as recorded.", end="\n\n", flush=True
        )
        if not values["methods"].present:
            values["methods"].value = [method.name for method in methods]
    key, split = jax.random.key(values.seed), values.split or None
    comparison = compare(methods, tasks, key=key, folds=values.folds, split=split, progress=True)
    write_comparison(comparison, values.out, settings=values.flag_values_dict())
    print(comparison, end="\n\n")
    if stored:
        print(*stored.verdict(comparison), sep="\n", end="\n\n")
    print(f"wrote {', '.join(str(Path(values.out, name)) for name in FILES)}")


def _adopt_stored_flags(values: flags.FlagValues) -> "StoredComparison":
    """Give each flag that the user left out the value that --config recorded."""
    from sparsejax.report.rerun import StoredComparison

    stored = StoredComparison(values.config)
    if stored.flags.get("seed") is None and not values["seed"].present:
        raise InputError(f"{values.config} does not record its seed: give it with --seed")
    for name, value in stored.flags.items():
        if name in values and not values[name].present and value is not None:
            try:
                values[name].parse(value)
            except (ValueError, TypeError, flags.Error) as error:
                raise InputError(f"{values.config} holds a bad value of {name}: {error}") from None
    if not values["out"].present:
        # The default folder is likely the record's own, which must not be replaced unasked.
        values["out"].value = str(stored.folder / "rerun")
    return stored
