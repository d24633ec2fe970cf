"""The page on which a person reviews the detections of a folder. See docs/guides/review.md."""

import base64
import hashlib
import importlib.resources
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sparsejax.data.annotations import review as review_table
from sparsejax.data.notes import announce
from sparsejax.data.recording import Recording
from sparsejax.data.text import read_lines
from sparsejax.detection import Detection
from sparsejax.errors import InputError
from sparsejax.report.review_montages import montages
from sparsejax.report.review_rows import review_rows
from sparsejax.report.review_traces import CONTEXT_SECONDS, TraceStore, trace_files

PAGE, TABLE, TRACES = "review.html", "review.csv", "review"

_SCRIPTS = ("filters", "signals", "table", "verdicts", "drawing", "view", "actions", "input")


def store_for_review(
    detection: Detection, folder: Path, joined: Sequence[Recording] = ()
) -> dict[str, Any]:
    """Write a recording's EEG into a new `folder`, and return what the page must know to show it.

    Args:
        folder: A hidden draft. The page looks for it without the dot at the start of its name.
        joined: The files that were judged as one recording with it.
    """
    recording, detector = detection.recording, detection.detector
    rows, store = review_rows(detection), TraceStore(recording, joined)
    pieces = store.pieces(rows)
    folder.mkdir(parents=True)
    for name, text in trace_files(detection, store, pieces):
        (folder / name).write_text(text, encoding="ascii")
    offered = montages(recording, detection.channels)
    return {
        "traces": folder.name.removeprefix("."),
        "rows": [row._asdict() for row in rows],
        "annotated": [(seizure.onset, seizure.end) for seizure in recording.seizures],
        "rate": store.rate,
        "recorded_rate": recording.rate,
        "ecg": len(recording.channels) if store.has_ecg else None,
        "pieces": pieces,
        "montages": [
            {"name": name, "traces": [trace._asdict() for trace in traces]}
            for name, traces in offered.items()
        ],
        "unjudged": detection.unjudged,
        "threshold": detector.threshold,
        "first_score": float(detection.onsets[0]) + detector.window / 2,
        "hop": detector.hop,
    }


def write_review_page(
    recordings: Sequence[dict[str, Any]], failures: Sequence[str], out: Path, path: Path
) -> None:
    """Write the page for the recordings whose EEG is stored in `out`.

    A table that was saved into `out` goes into the page, so that its verdicts show in any browser.
    """
    from sparsejax.report.page import write_page

    saved = None
    try:
        if (out / TABLE).exists():
            saved = "\n".join(read_lines(out / TABLE))
    except (InputError, OSError) as error:
        announce([f"the saved verdicts were not put into {PAGE}: {error}"])
    sources = importlib.resources.files("sparsejax.report") / "templates" / "review"
    script = "\n".join(
        ['"use strict";', *((sources / f"{n}.js").read_text("utf-8") for n in _SCRIPTS)]
    )
    data = {
        "recordings": recordings,
        "failures": failures,
        "saved": saved,
        "context": CONTEXT_SECONDS,
        "folder": TRACES,
        "table": {"name": TABLE, "columns": review_table.COLUMNS, "format": review_table.FORMAT},
    }
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    write_page(path, "review/page.html", data=data, script=script, script_digest=digest)
