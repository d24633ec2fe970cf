"""Cross-validate detectors by events on continuous recordings, and write a page and tables."""

from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.cli.recordings import define_reading_flags, reading_options, split_paths
from sparsejax.detection import defaults
from sparsejax.errors import InputError
from sparsejax.methods.registry import METHODS

if TYPE_CHECKING:
    from sparsejax.detection.evaluation.contenders import Contender
    from sparsejax.detection.evaluation.result import Evaluation

_TRAINING = ("examples", "hours", "absolute", "rate", "window", "hop", "smoothing", "merge_gap")


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_multi_string(
        "data", "simulated", "Annotated recordings or folders, between commas, or simulated.", **own
    )
    flags.DEFINE_multi_string(
        "detectors",
        [],
        "The contenders, between commas: builtin, a saved detector, a folder of another tool's"
        f" SzCORE tables, or a method to train ({', '.join(METHODS)}, or module:Class). With"
        " --split=record also adapted or adapted:DETECTOR, general:METHOD (trained on other people)"
        " and the control misadapted:DETECTOR (adapted to another patient). By default builtin and"
        " spectral_src, and with --split=record adapted too.",
        **own,
    )
    flags.DEFINE_enum(
        "split",
        "subject",
        ["subject", "record", "source"],
        "subject tests on new patients. record is patient-specific: it learns from the patient's"
        " other recordings. source leaves out each --data folder that has seizures.",
        **own,
    )
    flags.DEFINE_boolean(
        "earlier", False, "With --split=record, learn only from earlier recordings.", **own
    )
    flags.DEFINE_integer(
        "first",
        None,
        "With --split=record, learn from each patient's first so many seizures, and test the rest.",
        **own,
    )
    flags.DEFINE_integer(
        "folds", defaults.FOLDS, "The number of groups in which subjects are left out.", **own
    )
    flags.DEFINE_float(
        "false_alarms",
        defaults.FALSE_ALARMS,
        "False alarms per day that training aims at, and at which the curves are compared.",
        **own,
    )
    flags.DEFINE_multi_string(
        "train_only", [], "More folders for training on other people; they are not tested.", **own
    )
    flags.DEFINE_multi_string(
        "test_only", [], "More folders to test on, such as background; never trained on.", **own
    )
    flags.DEFINE_string(
        "method",
        None,
        "For a detector of your own method: its class, as file.py:Class.",
        **own,
    )
    flags.DEFINE_multi_string("set", [], "Settings of the methods, such as dlwh.atoms=60.", **own)
    flags.DEFINE_integer("examples", None, "As for `sparsejax train`.", **own)
    flags.DEFINE_boolean("absolute", None, "As for `sparsejax train`.", **own)
    for name in (name for name in _TRAINING if name not in values):
        flags.DEFINE_float(name, None, "As for `sparsejax train`.", **own)
    flags.DEFINE_integer("seed", 0, "Decides the examples and the fits.", 0, 2**32 - 1, **own)
    flags.DEFINE_string("out", "evaluation", "The folder for the page, JSON and CSV files.", **own)
    define_reading_flags(values)


def run(values: flags.FlagValues) -> None:
    import jax

    from sparsejax.detection.evaluation.evaluate import evaluate_detectors
    from sparsejax.report.evaluation_files import write_evaluation
    from sparsejax.report.results import check_folder

    check_folder(values.out)
    data: Any = split_paths(values.data)
    if not all((*data, *split_paths(values.train_only), *split_paths(values.test_only))):
        raise InputError("a list of data has an empty entry: name files or folders, between commas")
    contenders = _contenders(values)
    if data == ["simulated"]:
        data = {"simulated": _simulated(2 if values.split == "record" else 1)}
    evaluation = evaluate_detectors(
        data,
        contenders,
        key=jax.random.key(values.seed),
        split=values.split,
        earlier=values.earlier,
        first=values.first,
        folds=values.folds,
        false_alarms=values.false_alarms,
        training={n: values[n].value for n in _TRAINING if values[n].value is not None},
        train_only=split_paths(values.train_only),
        test_only=split_paths(values.test_only),
        progress=True,
        **reading_options(values),
    )
    _show(evaluation)
    page, *_ = write_evaluation(evaluation, values.out)
    print(f"\nwrote {page}, with JSON and CSV files beside it")


def _contenders(values: flags.FlagValues) -> "dict[str, Contender]":
    """The contenders by their names on the command line, with --set applied to the methods."""
    from sparsejax.detection.evaluation.contenders import Contender, names_method, split_role
    from sparsejax.evaluation.settings import configure

    usual = ["builtin", *["adapted"] * (values.split == "record"), "spectral_src"]
    parts = {name: split_role(name) for name in split_paths(values.detectors) or usual}
    names = list(dict.fromkeys(base for _, base in parts.values() if names_method(base)))
    if values.set and not names:
        raise InputError("--set changes methods, but none is named in --detectors: leave it out")
    methods = dict(zip(names, configure(names, values.set), strict=True))
    return {
        name: Contender(
            methods[base] if base in methods else _with_own_method(base, values.method), role
        )
        for name, (role, base) in parts.items()
    }


def _with_own_method(base: str, method: str | None) -> Any:
    """The saved detector, if it opens only with the class that --method names; otherwise `base`."""
    from sparsejax.detection.storage import read_model
    from sparsejax.detection.summary import is_model

    if method and is_model(base):
        try:
            read_model(base)
        except InputError:
            return read_model(base, method)
    return base


def _simulated(each: int) -> list[Any]:
    from sparsejax.data import simulate_recording

    print("These recordings are simulated: name real ones with --data=FOLDER.")
    seizures = [(100, 40), (300, 8)]
    return [
        simulate_recording(400, seizures, rate=128, subject=subject, seed=seed)
        for subject in range(3)
        for seed in range(each)
    ]


def _show(evaluation: "Evaluation") -> None:
    from sparsejax.data.notes import printable
    from sparsejax.detection.evaluation.rows import LEGEND, facts_table
    from sparsejax.evaluation.comparison import align

    lines = [f"{evaluation.protocol}.", "", *repr(evaluation).splitlines(), "", *LEGEND, ""]
    lines += align(facts_table(evaluation.contenders), left=4).splitlines()
    print(*map(printable, lines), sep="\n")
