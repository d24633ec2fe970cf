"""What `detect` returns for one recording."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from sparsejax.data.notes import count
from sparsejax.data.recording import Recording
from sparsejax.detection.detector import Detector
from sparsejax.detection.pipeline.artefacts import Artefact
from sparsejax.detection.pipeline.events import Seizure

if TYPE_CHECKING:
    pass


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """What a detector found in one recording. Times are seconds from its first sample.

    An absolute detector gives no results by channel: `event_channels` is then empty, and
    `evidence` and `set_aside` are None.

    Attributes:
        detector: The detector that was run.
        recording: The recording that it was run on.
        events: The detected seizures, in the order of time.
        onsets: The start of each window, `[windows]`. Each lasts `detector.window` seconds.
        scores: The score of each window, `[windows]`. It is NaN in a gap, and where no channel
            held usable EEG.
        smoothed: The centred running median of `scores`, which is compared with the threshold.
        adaptation: How the channels and sampling rate were matched to the detector's, in words.
        notes: Every message about what was missing, faulty or left unscored.
        warnings: Those of the `notes` that put the result in doubt.
        channels: The names of the channels that the detector made from the recording.
        event_channels: For each event, the channels that drove it, the strongest first.
        evidence: Each channel's sustained amplitude as a multiple of its baseline's,
            `[windows, channels]`. It is NaN where the channel was not judged.
        set_aside: Each channel's `ArtefactKind` in each window, `[windows, channels]`.
        artefacts: The same marks, joined into stretches of time.
        baseline: What the windows were compared with, in words; empty for an absolute detector.
        gain: The factor by which the signals were multiplied.
    """

    detector: Detector
    recording: Recording
    events: tuple[Seizure, ...]
    onsets: Float[np.ndarray, " windows"]
    scores: Float[np.ndarray, " windows"]
    smoothed: Float[np.ndarray, " windows"]
    adaptation: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    event_channels: tuple[tuple[str, ...], ...] = ()
    evidence: Float[np.ndarray, "windows channels"] | None = None
    set_aside: Int[np.ndarray, "windows channels"] | None = None
    artefacts: tuple[Artefact, ...] = ()
    baseline: str = ""
    gain: float = 1.0

    def __repr__(self) -> str:
        return f"Detection({self.recording.name!r}, {count(len(self.events), 'event')})"

    def drivers(self, event: Seizure) -> tuple[str, ...]:
        """Look up the channels that drove an event.

        Args:
            event: One of `events`.

        Returns:
            Its entry in `event_channels`, or an empty tuple if there is none.
        """
        return dict(zip(self.events, self.event_channels, strict=False)).get(event, ())
