"""The page of one recording: the whole of it at a glance, and the traces of each event."""

import collections
from pathlib import Path

from sparsejax.data.notes import some
from sparsejax.detection import Detection
from sparsejax.detection.summary import detector_facts, detector_lines
from sparsejax.report.clock import Clock, elapsed
from sparsejax.report.detection_plots import plot_overview
from sparsejax.report.detection_traces import plot_event
from sparsejax.report.page import write_page

MOST_PLOTS = 20
"""Of more events than this, only the highest-scoring get traces."""


def write_detection_page(detection: Detection, path: Path, review: Path) -> None:
    """Write one self-contained page, which links to the review page by the path `review`."""
    detector, recording = detection.detector, detection.recording
    numbered = list(enumerate(detection.events, 1))
    plotted = sorted(sorted(numbered, key=lambda pair: -pair[1].score)[:MOST_PLOTS])
    recorded = sum(stop - start for start, stop in recording.stretches)
    write_page(
        path,
        "detection.html",
        detection=detection,
        review=review.as_posix(),
        detector=detector,
        recording=recording,
        recorded=recorded,
        paused=recording.duration - recorded if recording.gaps else 0,
        clock=Clock.of(recording),
        elapsed=elapsed,
        overview=plot_overview(detection),
        numbered=numbered,
        plotted={number for number, _ in plotted},
        plots=((number, event, plot_event(detection, event)) for number, event in plotted),
        artefacts=_artefact_rows(detection),
        settings=detector_lines(detector_facts(detector), detector.layout.rate),
    )


def _artefact_rows(detection: Detection) -> list[tuple[str, str, int, str]]:
    rows = []
    for kind in sorted({artefact.kind for artefact in detection.artefacts}):
        own = [artefact for artefact in detection.artefacts if artefact.kind == kind]
        names = collections.Counter(name for artefact in own for name in artefact.channels)
        where = some(name for name, _ in names.most_common())
        rows.append((kind, where, len(own), elapsed(sum(artefact.duration for artefact in own))))
    return rows
