"""Files that lie among the recordings, but are copies of them or results from them."""

from pathlib import Path

from sparsejax.data.annotations import RECORDING_SUFFIXES

_BIDS_EXTRAS = ("derivatives", "sourcedata", "code")


def without_detections(files: list[Path]) -> list[Path]:
    """Leave out what `sparsejax detect` wrote, which must never pass for the truth."""
    stems = {
        str(file)[: -len("_scores.csv")] for file in files if file.name.endswith("_scores.csv")
    }
    outputs = {stem + end for stem in stems for end in ("_scores.csv", "_events.tsv")}
    kept = [f for f in files if str(f) not in outputs and not f.name.endswith("_detections.edf")]
    return kept if any(file.suffix.lower() in RECORDING_SUFFIXES for file in kept) else files


def without_bids_extras(files: list[Path], root: Path) -> tuple[list[Path], list[str]]:
    """Leave out the folders that BIDS keeps beside its subjects, and say which held recordings.

    Their copies have no annotations, so their seizures would pass for background.
    """
    below = {file: file.relative_to(root).parts for file in files}
    studies = {
        parts[:depth]
        for parts in below.values()
        for depth, folder in enumerate(parts[:-1])
        if folder.startswith("sub-")
    }
    extras = {
        file: "/".join(parts[: depth + 1])
        for file, parts in below.items()
        for depth, folder in reversed(list(enumerate(parts[:-1])))
        if folder in _BIDS_EXTRAS and parts[:depth] in studies
    }
    named = {folder for file, folder in extras.items() if file.suffix.lower() in RECORDING_SUFFIXES}
    notes = [f"passed over {folder}/, as BIDS keeps copies there" for folder in sorted(named)]
    return [file for file in files if file not in extras], notes
