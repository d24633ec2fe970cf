"""A detector over many files: which are still to do, and what became of each."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import sparsejax
from sparsejax.data.annotations import base_name
from sparsejax.data.catalog import as_recording
from sparsejax.data.formats import is_recording
from sparsejax.data.notes import announce, printable, some
from sparsejax.data.recording import Recording
from sparsejax.detection import Detection, Detector, detect, detect_consecutive, group_consecutive
from sparsejax.detection.pipeline.windows import TooShort
from sparsejax.detection.storage import pack_detector
from sparsejax.errors import InputError
from sparsejax.report.detection_names import File, ResultNames, flat_names, mirrored_names, stem
from sparsejax.report.detection_records import Identity, Record, digest
from sparsejax.report.detections import Results, is_unedited_events, write_events

# The formats whose samples lie in a second file, beside the one that is opened.
_SAMPLE_SUFFIXES = (".eeg", ".fdt", ".dat")


class Outcome(NamedTuple):
    """What became of one recording. If all but `name` are None, it was too short to score.

    Attributes:
        name: What its results are called.
        detection: What was found in it.
        failure: Why it could not be searched, in one line.
        skipped: The record of its earlier results, if those are current.
    """

    name: str
    detection: Detection | None = None
    failure: str | None = None
    skipped: Record | None = None


@dataclasses.dataclass(frozen=True)
class Run:
    """One run of a detector into an output folder.

    Attributes:
        detector: The detector.
        out: The output folder.
        options: The keyword arguments for `detect`.
        edf: Whether to write the events as EDF+ annotations too.
        page: Whether to write the pages.
        resume: Whether to skip the recordings whose results are current.
        mirrored: The paths that the user named, if the results are to mirror their folders. An
            evaluator then expects a table for every file, so one too short to score gets one.
    """

    detector: Detector
    out: Path
    options: dict[str, Any]
    edf: bool = False
    page: bool = True
    resume: bool = False
    mirrored: Sequence[Path] | None = None

    def over(self, files: Sequence[File]) -> Iterator[Outcome]:
        """Search each file and write its results. A file that fails stops no other."""
        mirrored = self.mirrored
        wanted = flat_names(files) if mirrored is None else mirrored_names(files, mirrored)
        names, places = ResultNames(self.out), {}
        for file, name in zip(files, wanted, strict=True):
            try:
                recording = as_recording(file)
                identity = Identity.of(recording)
                chosen = names.choose(name, recording, identity) if mirrored is None else name
                results = Results(self.out, chosen, recording, identity)
                results.check_not_annotations()
                places[recording] = results
            except (InputError, OSError) as error:
                yield Outcome(name, failure=_one_line(error))
        settings = self._settings_digest()
        for group in group_consecutive(list(places)):
            inputs = digest(settings, *(_input_digest(places[recording]) for recording in group))
            yield from self._over_group(
                [dataclasses.replace(places[r], inputs=inputs) for r in group]
            )

    def _over_group(self, group: Sequence[Results]) -> Iterator[Outcome]:
        """Files that follow each other share a baseline, so they are redone together or not."""
        records = [results.current_record() for results in group if self.resume]
        if records and all(records):
            yield from (
                Outcome(r.name, skipped=record) for r, record in zip(group, records, strict=True)
            )
            return
        recordings, found = [results.recording for results in group], {}
        if len(group) > 1:
            try:
                detections = detect_consecutive(self.detector, recordings, **self.options)
                found = dict(zip(recordings, detections, strict=True))
            except (InputError, OSError) as error:
                files = some((results.name for results in group), 3)
                announce([f"{files} follow each other, but are judged apart: {_one_line(error)}"])
        for results in group:
            try:
                detection = found.get(results.recording) or _detect(
                    self.detector, results.recording, self.mirrored is not None, self.options
                )
                results.write(detection, edf=self.edf, page=self.page, joined=list(found))
            except (InputError, OSError) as error:
                yield Outcome(results.name, failure=_one_line(error))
            else:
                yield Outcome(results.name, detection)

    def _settings_digest(self) -> str:
        packed, baseline = pack_detector(self.detector), self.options.get("baseline")
        arrays = [part for name, array in packed.arrays.items() for part in (name, array.tobytes())]
        if isinstance(baseline, Recording):
            baseline = (Identity.of(baseline), baseline.channels, _file_stamps(baseline))
        outputs = (sparsejax.__version__, self.edf, self.page)
        return digest(*outputs, packed.header, *arrays, baseline, self.options.get("gain"))


def detect_one(detector: Detector, files: Sequence[File], events: Path, **options: Any) -> Outcome:
    """Search the only file, and write its table of events as `events`, however short it is."""
    if len(files) != 1:
        raise InputError(f"--events takes one recording, not {len(files)}: use --layout=bids")
    recording = as_recording(files[0])
    if events.is_file() and recording.path:
        beside = events.resolve().parent == recording.path.resolve().parent
        namesake = beside and base_name(events.name) == base_name(recording.path.name)
        if namesake or is_recording(events):
            raise InputError(f"{events} may be a recording or its annotations: name another file")
    if events.is_file() and not is_unedited_events(events):
        raise InputError(f"{events} was edited, or is no table of detections: name another file")
    detection = _detect(detector, recording, True, options)
    write_events(events, recording, detection)
    return Outcome(stem(recording.name), detection)


def _detect(
    detector: Detector, recording: Recording, allow_short: bool, options: dict[str, Any]
) -> Detection | None:
    try:
        return detect(detector, recording, **options)
    except TooShort:
        if not allow_short:
            raise
    announce([f"{printable(recording.name)}: too short to score, so written as background"])
    return None


def _input_digest(results: Results) -> str:
    """All that a recording contributes to its results. The pages show its annotated seizures."""
    recording = results.recording
    reading = (recording.channels, recording.rate, recording.intracranial, recording.seizures)
    return digest(results.identity, _file_stamps(recording), reading)


def _file_stamps(recording: Recording) -> list[tuple[int, int]]:
    """The size and the time of the last change of each of a recording's files."""
    if (path := recording.path) is None:
        return []
    paths = [path, *(path.with_suffix(suffix) for suffix in _SAMPLE_SUFFIXES)]
    return [(stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, filter(Path.exists, paths))]


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)
