"""What the paper scripts share: flags, cross-validation that can resume, and printed tables."""

import dataclasses
import hashlib
import io
import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from absl import app, flags, logging

from sparsejax.cli.devices import use_every_core
from sparsejax.coding import describe_trouble
from sparsejax.data import Dataset, load, select_task, simulate
from sparsejax.errors import InputError, check_choice, check_count
from sparsejax.evaluation import metrics
from sparsejax.evaluation.driver import run_trials
from sparsejax.evaluation.folds import FoldPlan, plan_folds
from sparsejax.evaluation.progress import Progress
from sparsejax.evaluation.trials import Trial, TrialOutput
from sparsejax.evaluation.validation import noise_at, seed_of
from sparsejax.files import atomic_path
from sparsejax.methods.base import Method

_CACHE_FORMAT = 1

Item = TypeVar("Item")
Arrays = dict[str, np.ndarray]


class Table(NamedTuple):
    """A titled table, which prints as Markdown."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        widths = [max(3, *map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = [self.header, ["-" * width for width in widths], *self.rows]
        padded = (" | ".join(map(str.ljust, line, widths)) for line in lines)
        return "\n".join([self.title, "", *(f"| {line} |" for line in padded)])


class Run(NamedTuple):
    """The true classes and the scores of the held-out signals, and the seconds of the fits."""

    labels: np.ndarray
    scores: np.ndarray
    seconds: float

    def figure(self, name: str = "accuracy") -> float:
        """One of `metrics.measure`, as a fraction."""
        return metrics.measure(self.labels, self.scores)[name]


@dataclasses.dataclass(frozen=True)
class Study:
    """The five sets, and how they are cross-validated.

    Attributes:
        quick: Cut every list short, to show that a script runs.
        sweep_folds: A sweep holds out only the first so many of the folds.
        cache: A folder in which each finished cell is kept, and looked for.
        finished: The cells of a study without such a folder, since tables share many.
    """

    sets: Dataset
    quick: bool = False
    seed: int = 0
    folds: int = 10
    sweep_folds: int = 10
    cache: Path | None = None
    finished: dict[str, Arrays] = dataclasses.field(default_factory=dict, repr=False)

    @classmethod
    def small(cls) -> "Study":
        """The quick form, on a few short simulated signals."""
        return cls(simulate("all", per_set=12, samples=512), quick=True, folds=2, sweep_folds=2)

    @property
    def swept(self) -> str:
        """The folds of a sweep, for its title."""
        return f"{min(self.sweep_folds, self.folds)} of {self.folds} folds"

    def some(self, items: Iterable[Item], *quick: Item) -> list[Item]:
        """All of `items`; in the quick form only `quick`, or else the first."""
        return list(quick or list(items)[:1]) if self.quick else list(items)

    def plan(self, task: str, split: str = "random", shuffled: bool = False) -> FoldPlan:
        """The folds that `sparsejax compare` makes from the same seed."""
        data = select_task(self.sets, task)
        data = data.shuffle_labels(self.seed) if shuffled else data
        return plan_folds(data, seed_of(jax.random.key(self.seed)), self.folds, split)

    def run(
        self,
        method: Method,
        task: str,
        *,
        split: str = "random",
        shuffled: bool = False,
        snr_db: float | None = None,
        sweep: bool = False,
    ) -> Run:
        """Cross-validate `method`, and report any solver trouble on standard error."""
        plan = self.plan(task, split, shuffled)
        if sweep:
            plan = FoldPlan(plan.data, plan.partitions[: self.sweep_folds])
        noise = noise_at(snr_db, seed_of(jax.random.key(self.seed)))

        def compute() -> Arrays:
            outcome = outcome_of(Trial(method, plan, noise))
            return {
                "scores": np.concatenate(outcome.scores),
                "seconds": np.array(outcome.seconds),
                "tally": outcome.fit_tally + outcome.test_tally,
            }

        facts = [method.name, method.settings(), task, split, shuffled, snr_db]
        cell = self.remember([*facts, len(plan.partitions)], compute)
        report_trouble(f"{method.name} on {task}", cell["tally"])
        held_out = np.concatenate([part.test for part in plan.partitions])
        return Run(plan.data.labels[held_out], cell["scores"], float(cell["seconds"]))

    def remember(self, facts: list[Any], compute: Callable[[], Arrays]) -> Arrays:
        """What `compute` gives, unless these facts, data and seed have been run already."""
        key = json.dumps([_CACHE_FORMAT, self.sets.digest(), self.seed, self.folds, facts])
        if self.cache is None:
            if key not in self.finished:
                self.finished[key] = compute()
            return self.finished[key]
        path = self.cache / f"{facts[0]}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.npz"
        if not path.exists():
            arrays: dict[str, Any] = compute()
            with atomic_path(path) as draft:
                np.savez(draft, **arrays)
        try:
            return dict(np.load(io.BytesIO(path.read_bytes())))
        except Exception as error:
            raise InputError(f"{path} is damaged ({error}): delete it and run again") from None


Tables = Mapping[str, Callable[[Study], Table]]


def outcome_of(trial: Trial) -> TrialOutput:
    """Run the partitions of one trial over all devices."""
    with Progress(len(trial.plan.partitions), shown=True) as progress:
        return next(run_trials([trial], None, progress))[1]


def report_trouble(what: str, tally: np.ndarray) -> None:
    """Print a line for each kind of status other than `Status.OK`."""
    for line in describe_trouble(tally):
        print(f"warning: {what}: {line}", file=sys.stderr)


def beside(fraction: float, published: float | None = None) -> str:
    """Our figure in per cent, then the published one in brackets."""
    return f"{100 * fraction:.1f}" + ("" if published is None else f" ({published:g})")


def print_tables(tables: Tables, study: Study, names: Sequence[str] | None = None) -> None:
    """Print each table as soon as it is done."""
    for name in names or ():
        check_choice("table", name, tables)
    print(f"Data: {study.sets.source}, seed {study.seed}. Published figures are in brackets.")
    if study.sets.simulated:
        print("These signals are simulated, but the published figures are for --data=bonn.")
    for name in names or tables:
        print(f"\n{tables[name](study)}", flush=True)


def main(tables: Tables) -> None:
    """Run a script whose `tables` are each made from a `Study`."""
    # Given the script's own module, so that --help lists them.
    own = sys.argv[0]
    flags.DEFINE_string("data", None, "`bonn`, or a folder of the five sets.", module_name=own)
    flags.DEFINE_bool("quick", False, "Run a little of each table, simulated.", module_name=own)
    flags.DEFINE_list("tables", list(tables), "The tables to print.", module_name=own)
    flags.DEFINE_integer("seed", 0, "Decides the folds and the fits.", 0, module_name=own)
    flags.DEFINE_integer("sweep_folds", 10, "How many of the 10 folds sweeps use.", module_name=own)
    flags.DEFINE_string("cache", None, "Keep finished cells here, to resume.", module_name=own)

    def run(arguments: list[str]) -> None:
        try:
            if arguments[1:]:
                raise InputError(f"unexpected argument {arguments[1]!r}: write --name=value")
            logging.set_verbosity(logging.WARNING)
            use_every_core()
            print_tables(tables, _study_from(flags.FLAGS), flags.FLAGS.tables)
        except InputError as error:
            sys.exit(str(error))

    app.run(run)


def _study_from(values: flags.FlagValues) -> Study:
    if values.quick == (values.data is not None):
        raise InputError("give either --data (`bonn` or a folder of its five sets) or --quick")
    check_count("sweep_folds", values.sweep_folds)
    if values.quick:
        return dataclasses.replace(Study.small(), seed=values.seed)
    sets = load(values.data, "A-B-C-D-E")
    cache = Path(values.cache) if values.cache else None
    return Study(sets, seed=values.seed, sweep_folds=values.sweep_folds, cache=cache)
