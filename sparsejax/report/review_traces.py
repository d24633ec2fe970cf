"""The EEG that the review page shows, stored beside it in small files that it loads on demand.

A page that is opened from the disk may load scripts but no other data, so each file is a script
that holds one JSON value. `templates/review/signals.js` reads them.
"""

import base64
import contextlib
import itertools
import json
import math
import re
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from sparsejax.data.recording import Recording
from sparsejax.detection import Detection
from sparsejax.detection.consecutive import JoinedRecording
from sparsejax.errors import InputError
from sparsejax.report.review_rows import ReviewRow

CONTEXT_SECONDS = 60
"""EEG is stored from this long before each row to this long after it."""

# A recording up to this long is stored whole, as it takes little more room than a few events.
_WHOLE_SECONDS = 600
# The page decodes a file of this many samples, 22 s of 23 channels, in about 10 ms.
_PIECE_SAMPLES = 2**17
# A faster recording is resampled: ten seconds on a screen cannot show more.
_FASTEST_KEPT, _RESAMPLED_RATE = 300.0, 256.0
# Samples are rounded to steps of at most this many microvolts, a fraction of a pixel at any
# usual gain. A quiet channel gets finer steps, so that its median change spans at least 8 of them.
_COARSEST_STEP, _STEPS_PER_CHANGE = 0.5, 8
# A draft that has not changed for this long was left by a run that was killed.
_LONGEST_WRITE_SECONDS = 3600


class TraceStore:
    """Reads one recording's EEG for the page, and continues into the files before and after it.

    Args:
        recording: The recording that is reviewed. All times count from its first sample.
        joined: The files that were judged as one recording with it, itself included.

    Attributes:
        rate: The samples per second of what is stored.
        has_ecg: Whether an ECG follows the EEG channels as a last row.
    """

    def __init__(self, recording: Recording, joined: Sequence[Recording] = ()) -> None:
        self._recording = recording
        self.rate = recording.rate if recording.rate <= _FASTEST_KEPT else _RESAMPLED_RATE
        self._parts: list[tuple[int, Recording, Recording | None]] = []
        files = list(joined) or [recording]
        starts = JoinedRecording.of(files).offsets
        for other, start in zip(files, starts, strict=True):
            offset = start - starts[files.index(recording)]
            if -CONTEXT_SECONDS - other.duration < offset < recording.duration + CONTEXT_SECONDS:
                eeg = other if other.rate == self.rate else other.resample(self.rate)
                self._parts.append((round(offset * self.rate), eeg, _ecg(other, self.rate)))
        self.has_ecg = any(ecg for _, _, ecg in self._parts)

    def pieces(self, rows: Iterable[ReviewRow]) -> list[tuple[int, int]]:
        """The first sample and the end of each file to store. No sample is in two of them."""
        spans = [(r.onset - CONTEXT_SECONDS, r.onset + r.duration + CONTEXT_SECONDS) for r in rows]
        if self._recording.duration <= _WHOLE_SECONDS:
            spans.append((0, self._recording.duration))
        lowest = min(zero for zero, _, _ in self._parts)
        highest = max(zero + eeg.samples for zero, eeg, _ in self._parts)
        runs: list[list[int]] = []
        for start, stop in sorted(spans):
            first = max(math.floor(start * self.rate), lowest)
            last = min(math.ceil(stop * self.rate), highest)
            if runs and first <= runs[-1][1]:
                runs[-1][1] = max(runs[-1][1], last)
            elif first < last:
                runs.append([first, last])
        longest = max(_PIECE_SAMPLES // len(self._recording.channels), round(10 * self.rate))
        return [
            piece
            for first, last in runs
            for edges in [np.linspace(first, last, math.ceil((last - first) / longest) + 1)]
            for piece in itertools.pairwise(np.rint(edges).astype(int).tolist())
        ]

    def read(self, first: int, last: int) -> Float[np.ndarray, "rows samples"]:
        """Microvolts, with NaN where nothing was recorded."""
        channels = len(self._recording.channels)
        samples = np.full((channels + self.has_ecg, last - first), np.nan, np.float32)
        for zero, eeg, ecg in self._parts:
            begin, end = max(first, zero), min(last, zero + eeg.samples)
            if begin < end:
                within = slice(begin - first, end - first)
                samples[:channels, within] = eeg.read_samples(begin - zero, end - zero)
                if ecg:
                    samples[channels:, within] = ecg.read_samples(begin - zero, end - zero)
        return samples


def trace_files(
    detection: Detection, store: TraceStore, pieces: Sequence[tuple[int, int]]
) -> Iterator[tuple[str, str]]:
    """The name and the text of each file: the smoothed scores, then each piece of EEG."""
    scores = np.round(detection.smoothed.astype(float), 3).tolist()
    yield "scores.js", _script([None if math.isnan(score) else score for score in scores])
    for number, (first, last) in enumerate(pieces):
        yield f"{number}.js", _script(_encode(store.read(first, last)))


def remove_traces(folder: Path) -> None:
    """Delete one recording's stored EEG, but no file that someone has put among it."""
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            if re.fullmatch(r"(\d+|scores)\.js", path.name):
                path.unlink()
        folder.rmdir()
        folder.parent.rmdir()


def finished_traces(root: Path) -> list[Path]:
    """The folders of stored EEG under `root`, but for those that a run may still be writing."""
    abandoned = time.time() - _LONGEST_WRITE_SECONDS
    folders = [x for x in root.glob("*") if re.fullmatch(r"\.?[0-9a-f]{16}", x.name)]
    return [x for x in folders if not x.name.startswith(".") or x.stat().st_mtime < abandoned]


def _ecg(recording: Recording, rate: float) -> Recording | None:
    """The first ECG, by which a reader tells the heartbeat's artefact from a spike."""
    for position, label in enumerate(recording.available):
        if re.search(r"(?i)\bE[CK]G", label) and label not in recording.channels:
            with contextlib.suppress(InputError):
                return recording.select([position], rate=rate)
    return None


def _encode(samples: Float[np.ndarray, "rows samples"]) -> dict[str, Any]:
    """Compress to about a byte a sample: round, take differences, and deflate each byte plane."""
    lost = ~np.isfinite(samples)
    samples = np.where(lost, 0, samples)
    change = np.median(np.abs(np.diff(samples[:, : 2**11], append=0)), axis=1)
    wanted = np.where(change > 0, change / _STEPS_PER_CHANGE, _COARSEST_STEP).clip(
        None, _COARSEST_STEP
    )
    # The floor keeps the differences of the counts within 32 bits.
    steps = 2.0 ** np.floor(np.log2(np.maximum(wanted, np.abs(samples).max(axis=1) / 2**27)))
    counts = np.rint(samples / steps[:, None].astype(np.float32)).astype(np.int32)
    differences = np.diff(counts, prepend=np.int32(0))
    # Zigzag coding gives small differences of either sign a small code. Code 0 is a lost sample.
    codes = np.where(lost, 0, ((differences << 1) ^ (differences >> 31)) + 1).astype("<u4")
    width = max((int(codes.max()).bit_length() + 7) // 8, 1)
    planes = codes.reshape(-1, 1).view(np.uint8)[:, :width].T
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    data = deflate.compress(planes.tobytes()) + deflate.flush()
    return {"steps": steps.tolist(), "data": base64.b64encode(data).decode()}


def _script(value: Any) -> str:
    return f"document.currentScript.value = {json.dumps(value, separators=(',', ':'))};\n"
