"""A fitted model with all that it takes to run over continuous EEG."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding import Status
from sparsejax.data.notes import announce
from sparsejax.detection import live
from sparsejax.detection.adaptation.patient import Patient
from sparsejax.detection.adaptation.rescoring import montage_warnings, with_patient
from sparsejax.detection.live import LiveState, LiveStep
from sparsejax.detection.pipeline import classifier
from sparsejax.detection.pipeline.baseline import quiet_level
from sparsejax.detection.pipeline.contrast import contrast
from sparsejax.detection.pipeline.events import smoothing_width
from sparsejax.detection.pipeline.features import WindowFeatures
from sparsejax.detection.pipeline.named_baseline import BaselineSource, read_baseline
from sparsejax.detection.pipeline.stream import BaselineTracker
from sparsejax.detection.pipeline.windows import Adapter, Windowing
from sparsejax.detection.scorers import AbsoluteScorer, BaselineScorer, Scorer
from sparsejax.detection.training.thresholds import OperatingPoint, check_aim, choose
from sparsejax.errors import InputError, check_number
from sparsejax.features.activity import channel_activity
from sparsejax.methods.base import Model
from sparsejax.methods.spectral_src import SpectralSRC
from sparsejax.runtime.sharding import gathered, sharded_by_signal


class Detector(Model):
    """A fitted model of background and seizure, with all that it takes to run over continuous EEG.

    Get one from `load_model("builtin")`, `train_detector` or `adapt_detector`. Pass it to `detect`
    for a recording, or use `init` and `update` for a live signal. It is immutable.

    Attributes:
        channels: The channels that the model sees, at `layout.rate` Hz. They are matched or derived
            in each recording. If `any_montage` is True, they only record what the training shared.
        window: The seconds of EEG behind one score.
        hop: The seconds from the start of one window to the start of the next.
        smoothing: The seconds that the running median of the scores spans.
        merge_gap: Detections at most this many seconds apart are joined into one event.
        threshold: A smoothed score above this is a detection.
        trade_off: The sensitivity and false alarms at each threshold, measured on the data that was
            left out of training.
        amplitude: For an absolute detector, the RMS in microvolts of the quieter windows of the
            training background. Otherwise 0.
        trained_on: The training data, in words.
        left_out: What was left out in turn to measure `trade_off`, such as `subjects`.
        absolute: True if each window is scored by itself, in microvolts. False if it is compared
            with each channel's baseline.
        any_montage: True if it judges whatever channels a recording has.
        background_hours: The hours in which the false alarms of `trade_off` were counted, or 0 if
            the file does not say.
        fingerprints: A digest of each training recording, by which `detect` recognises it.
        patient: What `adapt_detector` has taught it of one patient, or None.
        subjects: The names of the subjects in the training data, where the files gave any.
    """

    channels: tuple[str, ...] = eqx.field(static=True)
    window: float = eqx.field(static=True)
    hop: float = eqx.field(static=True)
    smoothing: float = eqx.field(static=True)
    merge_gap: float = eqx.field(static=True)
    threshold: float = eqx.field(static=True)
    trade_off: tuple[OperatingPoint, ...] = eqx.field(
        static=True, converter=lambda rows: tuple(OperatingPoint(*map(float, row)) for row in rows)
    )
    amplitude: float = eqx.field(static=True)
    trained_on: str = eqx.field(static=True)
    left_out: str = eqx.field(static=True)
    # Format 1 lacks the fields from here on.
    absolute: bool = eqx.field(static=True, default=True)
    any_montage: bool = eqx.field(static=True, default=False)
    background_hours: float = eqx.field(static=True, default=0.0)
    fingerprints: tuple[str, ...] = eqx.field(static=True, default=())
    # Format 2 lacks these.
    patient: Patient | None = None
    subjects: tuple[str, ...] = eqx.field(static=True, default=())

    def __check_init__(self) -> None:
        smoothing_width(self.smoothing, self.windowing.hop)
        check_number("merge_gap", self.merge_gap)
        check_number("amplitude", self.amplitude)
        check_number("background_hours", self.background_hours)
        if not math.isfinite(self.threshold):
            raise InputError(f"threshold must be a finite number, not {self.threshold!r}")
        fitted = (self.layout.classes, self.layout.channels, self.layout.samples)
        sound = self.absolute or (
            isinstance(self.method, SpectralSRC) and classifier.fits(self.parameters)
        )
        if not sound or fitted != (2, len(self.channels), self.windowing.samples):
            raise InputError("the detector's channels or window do not fit its model: train again")

    @property
    def windowing(self) -> Windowing:
        """The channels, rate, window and hop to which every recording is brought."""
        channels = () if self.any_montage else self.channels
        return Windowing(channels, self.layout.rate, self.window, self.hop)

    @property
    def model(self) -> Model:
        """The window classifier alone, which detectors that differ in threshold share."""
        if not self.absolute:
            return self
        return Model(self.method, self.parameters, self.tally, self.layout, self.class_names)

    @property
    def width(self) -> int:
        """How many windows the running median spans."""
        return smoothing_width(self.smoothing, self.hop)

    def tune(
        self,
        *,
        threshold: float | None = None,
        false_alarms: float | None = None,
        sensitivity: float | None = None,
    ) -> Self:
        """Make a copy of the detector with another threshold. The detector itself is unchanged.

        Give at most one argument. The two aims are looked up in `trade_off`.

        Args:
            threshold: The new threshold itself. By default None.
            false_alarms: The false alarms per day to aim at. By default None.
            sensitivity: The least share of seizures to find, above 0 and up to 1. By default None.

        Returns:
            The copy, which gives the same scores, and other events.

        Raises:
            InputError: If more than one argument is given, or one is out of range.

        Example:
            >>> import sparsejax as sj
            >>> detector = sj.load_model("builtin")
            >>> eager = detector.tune(false_alarms=100)
            >>> eager.threshold < detector.threshold
            True
        """
        check_aim(threshold=threshold, false_alarms=false_alarms, sensitivity=sensitivity)
        if false_alarms is not None or sensitivity is not None:
            hours = None if self.absolute else self.background_hours
            threshold = choose(self.trade_off, false_alarms, sensitivity, hours).threshold
        return self if threshold is None else dataclasses.replace(self, threshold=float(threshold))

    def check_baseline(self) -> None:
        """Check that this detector can be given a baseline.

        Raises:
            InputError: If it is an absolute detector.
        """
        if self.absolute:
            raise InputError(
                "this detector uses no baseline: train it again, or use the built-in one"
            )

    def scorer(self, adapter: Adapter, baseline: BaselineSource | None = None) -> Scorer:
        """Make the scorer of one recording or live signal. `detect` and `init` call this.

        Args:
            adapter: How the signal's channels and sampling rate are matched to the detector's.
            baseline: Seizure-free EEG to compare every window with. By default None, which
                compares each window with the five minutes before it.

        Returns:
            An object that turns windows into scores.
        """
        if baseline is not None:
            self.check_baseline()
        if self.absolute:
            return AbsoluteScorer(self.model, self.amplitude)
        method = self._spectral
        fixed = None if baseline is None else read_baseline(baseline, adapter, method.high)
        classify = classifier.make_classifier(method, self.parameters)
        general = BaselineScorer(BaselineTracker(classify, self.hop, fixed), method.high)
        return with_patient(general, self.patient, adapter.channels)

    judge = scorer  # Its name in release 0.1.

    def init(
        self,
        channels: Sequence[str],
        rate: float,
        *,
        gain: float = 1.0,
        baseline: BaselineSource | None = None,
    ) -> LiveState:
        """Start scoring a live signal.

        Args:
            channels: The label of each row of the samples that `update` will get.
            rate: Their sampling rate in Hz.
            gain: The factor that turns the samples into microvolts, by default 1.
            baseline: A seizure-free recording of the same channels, to compare every window with.
                By default None, which compares each window with the five minutes before it.

        Returns:
            The state to pass to the first `update`.

        Raises:
            InputError: If none of the detector's channels can be made, or the rate is too low.
        """
        adapter = Adapter(self.windowing, channels, rate, gain)
        scorer = self.scorer(adapter, baseline)
        announce([*adapter.notes, *adapter.unknown_in_baseline(scorer.unknown_channels())])
        announce(montage_warnings(self.patient, adapter.channels))
        return live.start(adapter, self.width, scorer)

    def update(
        self, state: LiveState, samples: Float[ArrayLike, "channels samples"]
    ) -> tuple[LiveState, LiveStep]:
        """Take new samples of a live signal, and score the windows that they complete.

        This is causal. The scores are those of `detect`, except where that looks ahead: in the
        first 30 s, and in the three minutes after a step in gain. The running median looks only
        backwards, so its values come `width // 2` windows later.

        Args:
            state: The result of `init` or of the previous `update`. It is not changed.
            samples: Any number of new samples, `[channels, samples]`, with NaN for lost ones.

        Returns:
            The new state, and a `LiveStep` with the completed windows.

        Raises:
            InputError: If `samples` does not have the channels that `init` named.
        """
        return live.update(self.threshold, state, samples)

    def predict(self, signals: ArrayLike) -> Int[Array, "..."]:
        """Classify preprocessed windows by the detector's threshold, without any smoothing.

        Args:
            signals: Windows as for `scores_and_status`.

        Returns:
            For each window, 1 if the seizure's score less the background's is above `threshold`,
            0 if not, and -1 if the window is not finite.
        """
        scores = self.scores(signals)
        margin = scores[..., 1] - scores[..., 0]
        return jnp.where(jnp.isnan(margin), -1, (margin > self.threshold).astype(int))

    def scores_and_status(self, signals: ArrayLike) -> tuple[Array, Array]:
        """Score preprocessed windows, also under `jit`. A `patient` is not used here.

        Unless the detector is `absolute`, the quieter of the windows are the baseline of them all.

        Args:
            signals: `[..., channels, layout.samples]` at `layout.rate` Hz. Resampling uses up 8
                samples at each end, so a window of 4 s at 64 Hz has 240.

        Returns:
            The scores of background and seizure, `[..., 2]`, and each window's `Status`.
        """
        if self.absolute:
            return super().scores_and_status(signals)
        # The baseline needs every window, so a mesh's devices cannot work apart.
        array, axes = self._checked(signals)
        return sharded_by_signal(_gathered_scores(self, array), array, axes)

    def _against_each_other(self, signals: Array) -> tuple[Array, Array]:
        method, (rows, batch) = self._spectral, self._rows(signals)
        finite = jnp.isfinite(rows).all(axis=(1, 2))
        rows = jnp.where(finite[:, None, None], rows, 0)
        features = channel_activity(rows.reshape(-1, rows.shape[-1]), self.layout.rate, method.high)
        good = jnp.ptp(rows, axis=-1) > 0
        windows = WindowFeatures(features.reshape(*good.shape, -1), good, good, ~good)  # type: ignore[arg-type]
        found = contrast(windows.features, windows.good, quiet_level(windows))
        gram, free = classifier.gram_of(method, self.parameters), found.weights.any(axis=1)
        score, status = classifier.score(method, self.parameters, gram, found.vectors, free)
        scores = jnp.where(finite[:, None], jnp.stack([-score, score], axis=1) / 2, jnp.nan)
        status = jnp.where(finite, status, int(Status.NOT_FINITE))
        return scores.reshape(*batch, 2), status.reshape(batch)

    @property
    def _spectral(self) -> SpectralSRC:
        assert isinstance(self.method, SpectralSRC)
        return self.method


_gathered_scores = gathered(Detector._against_each_other)
