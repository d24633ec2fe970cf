"""The samples of an EDF or BDF file: by pyedflib, or by edfio where pyedflib would fail."""

import datetime
import threading
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sparsejax.data.formats.edf_annotations import read_timeline
from sparsejax.data.formats.edf_header import SignalHeader, read_header
from sparsejax.data.sources import Opened, Signal, microvolts_per, person_code
from sparsejax.errors import InputError

_BLOCK_BYTES = 1 << 22
# pyedflib keeps its open files in one table for the whole process.
_PYEDFLIB = threading.Lock()


def open_edf(path: Path) -> Opened:
    """Read the header and the annotations."""
    file = EdfFile(path)
    header, timeline = file.header, file.timeline
    offset = datetime.timedelta(seconds=timeline.offset if abs(timeline.offset) < 1e8 else 0)
    return Opened(
        file,
        timeline.events,
        header.start and header.start + offset,
        (*header.notes, *timeline.notes),
        person_code(header.patient.split(" ")[0] if "+" in header.kind else ""),
        simulated="simulated" in header.patient.split(),
        clock=header.clock,
    )


class EdfFile:
    """A `Source`. The file is open only during a read, so any number of these can coexist.

    Attributes:
        reader: `pyedflib` or `edfio`, whichever decodes the samples.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.header = read_header(path)
        self.timeline = read_timeline(path, self.header)
        self.stretches = self.timeline.stretches
        self.reader = "pyedflib" if self.header.regular else "edfio"
        self._positions = [n for n, s in enumerate(self.header.signals) if not s.is_annotations]
        self._headers = [self.header.signals[position] for position in self._positions]
        self.signals = [self._describe(signal) for signal in self._headers]

    def read(self, indices: Sequence[int], first: int, last: int) -> np.ndarray:
        header = self.header
        if self.path.stat().st_size < header.size + header.records * header.record_bytes:
            raise InputError(f"{self.path}: has shrunk since it was opened: open it again")
        samples = np.empty((len(indices), last - first), np.float32)
        if not (self.reader == "pyedflib" and self._by_pyedflib(indices, first, samples)):
            self._by_edfio(indices, first, samples)
        return samples

    def _describe(self, signal: SignalHeader) -> Signal:
        factor = microvolts_per(signal.unit)
        rate = round(signal.samples / (self.header.record_seconds or 1), 10)
        unit = "uV" if factor else signal.unit
        if signal.scale is None:
            return Signal(signal.label, rate, None, unit)
        low, high = sorted(value * (factor or 1) for value in signal.scale[:2])
        return Signal(signal.label, rate, (low, high), unit)

    def _calibrate(self, index: int, digital: np.ndarray, out: np.ndarray) -> None:
        signal = self._headers[index]
        assert signal.scale is not None
        low, high, digital_low, digital_high = signal.scale
        gain = (high - low) / (digital_high - digital_low)
        factor = microvolts_per(signal.unit) or 1.0
        np.multiply(digital + (low / gain - digital_low), gain * factor, out, casting="same_kind")

    def _by_pyedflib(self, indices: Sequence[int], first: int, out: np.ndarray) -> bool:
        import pyedflib

        with _PYEDFLIB:
            # A failed open would close the caller's own reader, which then returns zeros.
            if pyedflib.get_number_of_open_files():
                return False
            try:
                reader = pyedflib.EdfReader(str(self.path), pyedflib.DO_NOT_READ_ANNOTATIONS)
            except (OSError, UnicodeError):
                self.reader = "edfio"
                return False
            with reader:
                lengths = [self.header.records * signal.samples for signal in self._headers]
                if reader.getNSamples().tolist() != lengths:
                    self.reader = "edfio"
                    return False
                digital = np.empty(out.shape[1], np.int32)
                for row, index in zip(out, indices, strict=True):
                    reader.read_digital_signal(index, first, len(row), digital)
                    self._calibrate(index, digital, row)
        return True

    def _by_edfio(self, indices: Sequence[int], first: int, out: np.ndarray) -> None:
        """Hand edfio a few records at a time under a mended header, as it would load them all."""
        import edfio

        header, each = self.header, self._headers[indices[0]].samples
        decode = edfio.read_bdf if header.width == 3 else edfio.read_edf
        last, step = first + out.shape[1], max(_BLOCK_BYTES // header.record_bytes, 1)
        stop = -(-last // each)
        with self.path.open("rb") as file:
            for record in range(first // each, stop, step):
                records = min(step, stop - record)
                file.seek(header.size + record * header.record_bytes)
                block = decode(header.mended(records) + file.read(records * header.record_bytes))
                signals, start = block.signals, record * each
                begin, end = max(first, start), min(last, start + records * each)
                for row, index in zip(out, indices, strict=True):
                    digital = signals[self._positions[index]].digital[begin - start : end - start]
                    self._calibrate(index, digital, row[begin - first : end - first])
