"""Telling the files that sparsejax's own commands wrote from annotations."""

import re
from pathlib import Path

from sparsejax.data.annotations.review import is_review_table
from sparsejax.data.formats import is_recording

_PER_RECORDING = ("_scores.csv", "_events.tsv", "_artefacts.csv", "_run.json")
# `detect` renames the results that it could not replace, or was not to.
_SET_ASIDE = re.compile(r"(new|old)\d*_.*_(events\.tsv|scores\.csv|artefacts\.csv|run\.json)")
_DECOMPOSITION = ("_learned.csv", "_gabor.csv", "_dictionary.npz")
_EVALUATION = re.compile(
    r"evaluation(\.json|_(figures|subjects|seizures|false_alarms|curves|paired_tests)\.csv)"
)


def without_detections(files: list[Path]) -> list[Path]:
    """Leave out what `sparsejax detect` wrote, which must never pass for the truth."""
    stems = {
        str(file)[: -len("_scores.csv")] for file in files if file.name.endswith("_scores.csv")
    }
    records = {str(f).removesuffix("_run.json") for f in files if f.name.endswith("_run.json")}
    stems |= {stem for stem in records if Path(f"{stem}_events.tsv").exists()}
    outputs = {stem + end for stem in stems for end in _PER_RECORDING}
    others = ("_detections.edf", "all_detections.csv")
    ours = {f for f in files if str(f) in outputs or f.name.endswith(others)}
    folders = {file.parent for file in files if file.name.endswith("_run.json")}
    ours |= {f for f in files if f.parent in folders and _SET_ASIDE.fullmatch(f.name)}
    # Once a person has typed verdicts into them, they are annotations.
    ours -= {f for f in ours if f.name.endswith(("_events.tsv", others[1])) and is_review_table(f)}
    # The tables of `sparsejax evaluate` name recordings and times too.
    ours |= {
        f
        for f in files
        if _EVALUATION.fullmatch(f.name) and f.with_name("evaluation.json").exists()
    }
    ours |= {file for file in files if file.name.endswith(_DECOMPOSITION)}
    kept = [f for f in files if f not in ours]
    return kept if any(is_recording(file) for file in kept) else files


def lacks_verdicts(table: Path) -> bool:
    """Whether a table holds what `sparsejax detect` found, and nobody has reviewed it."""
    detected = is_detection(table) or table.name.endswith("all_detections.csv")
    return detected and not is_review_table(table)


def is_detection(table: Path) -> bool:
    """Whether a table of events has the scores beside it that `sparsejax detect` writes."""
    stem = table.name.removesuffix("_events.tsv")
    return stem != table.name and table.with_name(f"{stem}_scores.csv").exists()
