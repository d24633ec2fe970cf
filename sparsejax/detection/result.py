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
    import mne
    import pandas as pd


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
        artefacts: The same marks, joined into stretches of time. They include calibration signals
            and whatever else held no EEG, for an absolute detector too.
        baseline: What the windows were compared with, in words; empty for an absolute detector.
        gain: The factor by which the signals were multiplied.
        unjudged: The channels that were never judged: those of `channels` that were missing or
            never held EEG, and those of the recording that the detector does not use.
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
    unjudged: tuple[str, ...] = ()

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

    def to_annotations(self) -> "mne.Annotations":
        """The events as MNE annotations, for scrolling through the whole recording in MNE.

        Returns:
            One annotation `sz detected` for each event, with its onset in seconds from the first
            sample. Attach them with `raw.set_annotations(detection.to_annotations())`.
        """
        import mne

        onsets, durations = [e.onset for e in self.events], [e.duration for e in self.events]
        return mne.Annotations(onsets, durations, ["sz detected"] * len(self.events))

    def to_data_frame(self) -> "pd.DataFrame":
        """The events as a pandas data frame, with one row for each.

        Returns:
            The columns `recording` (its name), `onset`, `duration` and `end` (seconds from the
            first sample), `score`, and `channels` (those that drove the event, between commas).
        """
        import pandas as pd

        times = dict.fromkeys(("onset", "duration", "end", "score"), float)
        types = {"recording": str, **times, "channels": str}
        rows = [
            (self.recording.name, e.onset, e.duration, e.end, e.score, ",".join(self.drivers(e)))
            for e in self.events
        ]
        return pd.DataFrame(rows, columns=list(types)).astype(types)
