"""Telling the files that sparsejax's own commands wrote from annotations."""

import re
from pathlib import Path

from sparsejax.data.annotations.review import is_review_table
from sparsejax.data.formats import is_recording

_EVALUATION = re.compile(
    r"evaluation(\.json|_(figures|subjects|seizures|false_alarms|curves|paired_tests)\.csv)"
)


def without_detections(files: list[Path]) -> list[Path]:
    """Leave out what `sparsejax detect` wrote, which must never pass for the truth."""
    stems = {
        str(file)[: -len("_scores.csv")] for file in files if file.name.endswith("_scores.csv")
    }
    outputs = {
        stem + end for stem in stems for end in ("_scores.csv", "_events.tsv", "_artefacts.csv")
    }
    others = ("_detections.edf", "all_detections.csv")
    ours = {f for f in files if str(f) in outputs or f.name.endswith(others)}
    # Once a person has typed verdicts into them, they are annotations.
    ours -= {f for f in ours if f.name.endswith(("_events.tsv", others[1])) and is_review_table(f)}
    # The tables of `sparsejax evaluate` name recordings and times too.
    ours |= {
        f
        for f in files
        if _EVALUATION.fullmatch(f.name) and f.with_name("evaluation.json").exists()
    }
    kept = [f for f in files if f not in ours]
    return kept if any(is_recording(file) for file in kept) else files


def is_detection(table: Path) -> bool:
    """Whether a table of events has the scores beside it that `sparsejax detect` writes."""
    stem = table.name.removesuffix("_events.tsv")
    return stem != table.name and table.with_name(f"{stem}_scores.csv").exists()
