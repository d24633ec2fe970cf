"""The cells of a grid, and the file that keeps each finished one."""

import dataclasses
import functools
import hashlib
import itertools
import json
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

import sparsejax
from sparsejax.coding import Status
from sparsejax.data.dataset import Dataset
from sparsejax.errors import InputError, InputWarning
from sparsejax.evaluation.folds import FoldPlan, plan_folds, plan_inner_folds
from sparsejax.evaluation.settings import build_method
from sparsejax.evaluation.sweeps.config import SweepConfig, method_names
from sparsejax.evaluation.trials import Trial, TrialOutput
from sparsejax.evaluation.validation import noise_at, seed_of
from sparsejax.files import atomic_path
from sparsejax.methods.base import Method
from sparsejax.methods.identity import plain_settings, source_digest
from sparsejax.methods.registry import default_settings, resolve

FORMAT = 1

Record = dict[str, Any]
"""A cell as its file holds it: what it is, and either its scores or an `error`."""


@dataclasses.dataclass(frozen=True, eq=False)
class Cell:
    """One cross-validation of a sweep.

    Attributes:
        method: The method's name in this sweep.
        point: The values of the settings that are swept.
        task: The classes to tell apart, such as `A-E`.
        split: `random`, `grouped` or `subject`.
        snr_db: The level of added noise; infinity for none.
        seed: Decides the folds, the noise and the fits.
        inner: Whether it repeats a cell within each training fold, for nested selection.
        trial: What to run, or why the settings were refused.
        identity: Everything that decides the scores, from which the file takes its name.
    """

    method: str
    point: dict[str, Any]
    task: str
    split: str
    snr_db: float
    seed: int
    inner: bool
    trial: Trial | str
    identity: dict[str, Any]

    @functools.cached_property
    def name(self) -> str:
        """The name of its file, without the suffix."""
        digest = hashlib.sha256(json.dumps(self.identity, sort_keys=True).encode()).hexdigest()
        method = re.sub(r"[^A-Za-z0-9_+-]", "_", self.identity["method"])[:80]
        return f"{method}-{'inner-' * self.inner}{digest[:20]}"

    @property
    def fits(self) -> int:
        """How many models it fits; 0 if its settings were refused."""
        return len(self.trial.plan.partitions) if isinstance(self.trial, Trial) else 0

    def __str__(self) -> str:
        noise = [f"{self.snr_db:g} dB"] if np.isfinite(self.snr_db) else []
        method = " ".join([self.method, describe_point(self.point)]).strip()
        parts = [method, self.task, self.split, *noise, f"seed {self.seed}"]
        return ", ".join(parts + ["inner folds"] * self.inner)


def describe_point(point: dict[str, Any]) -> str:
    return " ".join(f"{setting}={value}" for setting, value in point.items())


def list_cells(config: SweepConfig, datasets: Sequence[Dataset]) -> list[Cell]:
    """Every cell of the grid, with those that share features next to each other."""
    plans = {}
    seeds = {seed: seed_of(jax.random.key(seed)) for seed in config.seeds}
    for data, seed, split in itertools.product(datasets, seeds, config.splits):
        outer = plan_folds(data, seeds[seed], config.folds, split)
        inner = [plan_inner_folds(outer, config.inner_folds, split)] if config.nested else []
        plans[data, seed, split] = [(plan, _digest_folds(plan)) for plan in (outer, *inner)]
    digests = {data: data.digest() for data in datasets}
    cells = []
    for given, name in method_names(config).items():
        found = resolve(given)
        points = [(point, *_build(found, point)) for point in config.points(given)]
        axes = (datasets, config.snr_db, seeds, config.splits, points)
        for data, snr_db, seed, split, (point, method, own) in itertools.product(*axes):
            swept = {setting: point[setting] for setting in config.swept(given)}
            noise = noise_at(snr_db, seeds[seed])
            depths = 2 if swept and not isinstance(method, str) else 1
            for depth, (plan, folds) in enumerate(plans[data, seed, split][:depths]):
                identity = own | {
                    "data": digests[data],
                    "split": split,
                    "folds": folds,
                    "snr_db": snr_db if noise else None,
                    "seed": seed,
                }
                trial = method if isinstance(method, str) else Trial(method, plan, noise)
                place = (data.task, split, snr_db, seed, depth > 0)
                cells.append(Cell(name, swept, *place, trial, identity))
    return list({cell.name: cell for cell in cells}.values())


def trials_of(cells: Sequence[Cell]) -> list[Trial]:
    """The trials of the cells whose settings are valid."""
    return [cell.trial for cell in cells if isinstance(cell.trial, Trial)]


def failure_record(cell: Cell, error: str, traceback: str | None = None) -> Record:
    """The record of a failed cell: one line, and the traceback if it ran in the user's code."""
    return _head(cell) | {"error": error} | ({"traceback": traceback} if traceback else {})


def record_of(cell: Cell, output: TrialOutput) -> Record:
    """The record of a finished cell."""
    names = [status.name.lower() for status in Status]
    return _head(cell) | {
        "seconds": output.seconds,
        "compile_seconds": output.compile_seconds,
        "fit_status": dict(zip(names, output.fit_tally.tolist(), strict=True)),
        "test_status": dict(zip(names, output.test_tally.tolist(), strict=True)),
        "dtype": "float64" if output.scores[0].dtype == np.float64 else "float32",
        "scores": [scores.tolist() for scores in output.scores],
    }


def output_of(record: Record) -> TrialOutput:
    """What a finished cell's record holds."""
    fit_tally, test_tally = (
        np.array([record[stage].get(status.name.lower(), 0) for status in Status], int)
        for stage in ("fit_status", "test_status")
    )
    scores = [np.array(fold, record["dtype"]) for fold in record["scores"]]
    times = float(record["seconds"]), float(record["compile_seconds"])
    return TrialOutput(scores, fit_tally, test_tally, *times)


def write_record(folder: Path, record: Record) -> None:
    with atomic_path(folder / f"{record['name']}.json") as draft:
        draft.write_text(json.dumps(record))


def read_finished(folder: Path, cells: Sequence[Cell]) -> dict[str, Record]:
    """The records of the cells that are finished. Failed and damaged ones are to be run again."""
    finished = {}
    for cell in cells:
        path = folder / f"{cell.name}.json"
        if path.exists() and isinstance(cell.trial, Trial):
            try:
                record = json.loads(path.read_bytes())
                newer = record["format"] > FORMAT
                if not newer and "error" not in record:
                    _check_record(record, cell.name, cell.trial.plan)
                    finished[cell.name] = record
            except (ValueError, LookupError, TypeError, AttributeError):
                warnings.warn(f"{path} is damaged, so its cell runs again", InputWarning, 2)
                continue
            if newer:
                raise InputError(
                    f"{path} has the newer format {record['format']}: upgrade sparsejax"
                )
    return finished


def _head(cell: Cell) -> Record:
    version = sparsejax.__version__
    return {"format": FORMAT, "name": cell.name, "cell": cell.identity, "written_by": version}


def _build(
    found: type[Method] | Method, point: dict[str, Any]
) -> tuple[Method | str, dict[str, Any]]:
    """The method at a point of the grid, or why there is none; and its part of the identity."""
    # Release 0.1.0 hashed its version, so that is how revision 1 is spelled in every release.
    revision = {"sparsejax": "0.1.0"} if found.revision == 1 else {"revision": found.revision}
    identity = revision | {"method": found.name, "settings": point}
    try:
        method = build_method(found, point)
    except InputError as error:
        return str(error), identity
    settings, source = plain_settings(method), source_digest(method)
    for name in method.added_settings:
        if settings[name] == default_settings(type(method))[name]:
            del settings[name]
    return method, identity | {"settings": settings} | ({"source": source} if source else {})


def _check_record(record: Record, name: str, plan: FoldPlan) -> None:
    shapes = [(len(part.test), plan.layout.classes) for part in plan.partitions]
    if record["name"] != name or [fold.shape for fold in output_of(record).scores] != shapes:
        raise ValueError


def _digest_folds(plan: FoldPlan) -> str:
    """The folds are not stored, so the key must change if they ever do."""
    digest = hashlib.sha256()
    for part in plan.partitions:
        digest.update(np.array([part.seed, len(part.test), *part.test], "<i8").data)
    return digest.hexdigest()
