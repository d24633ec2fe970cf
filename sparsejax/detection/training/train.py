"""Training a detector on annotated recordings."""

import dataclasses
from collections.abc import Iterable, Sequence

from jaxtyping import PRNGKeyArray

from sparsejax.data.notes import announce, count
from sparsejax.data.recording import Recording
from sparsejax.detection import defaults
from sparsejax.detection.detector import Detector
from sparsejax.detection.pipeline.events import smoothing_width
from sparsejax.detection.pipeline.windows import Windowing
from sparsejax.detection.training.absolute import fit_absolute
from sparsejax.detection.training.corpus import (
    Labelled,
    Source,
    fingerprint,
    label_recordings,
    open_recordings,
    shared_channels,
)
from sparsejax.detection.training.fit import fit_against_baseline
from sparsejax.detection.training.thresholds import OperatingPoint, check_aim, choose, upper_bound
from sparsejax.detection.training.validation import Fitted, TrainingSettings
from sparsejax.errors import check_count, check_number
from sparsejax.methods.base import Method
from sparsejax.methods.spectral_src import SpectralSRC


def train_detector(
    recordings: Source | Iterable[Source],
    method: Method | None = None,
    *,
    key: PRNGKeyArray,
    channels: Sequence[str] | None = None,
    rate: float | None = None,
    window: float = defaults.WINDOW,
    hop: float | None = None,
    smoothing: float = defaults.SMOOTHING,
    merge_gap: float = defaults.MERGE_GAP,
    false_alarms: float | None = None,
    sensitivity: float | None = None,
    examples: int = defaults.EXAMPLES,
    folds: int = defaults.FOLDS,
    hours: float = defaults.HOURS,
    absolute: bool = False,
    progress: bool = False,
) -> Detector:
    """Fit a method to windows of seizure and background, and choose its threshold on unseen data.

    Args:
        recordings: Recordings, files or folders. One without annotations counts as seizure-free.
        method: By default `SpectralSRC()`.
        channels: The only ones to judge. By default any montage will do, or if `absolute`, the
            bipolar pairs that the recordings share.
        rate: What windows are resampled to: by default 64 Hz, or the slowest recording's rate.
        window: Seconds. The other times are as for `Detector`; `hop` is by default half a window.
        false_alarms: The false alarms per day to aim at, on the data left out; by default 12.
        sensitivity: In place of that, the least share of the left-out seizures to find.
        examples: About how many real windows of each class to learn from.
        folds: The most parts to leave out in turn.
        hours: The most background on which to count false alarms.
        absolute: Judge each window by itself, in microvolts, and not against its channel's recent
            baseline. Methods other than `SpectralSRC` always do.
    """
    check_aim(false_alarms=false_alarms, sensitivity=sensitivity)
    check_count("examples", examples, least=2)
    check_count("folds", folds, least=2)
    check_number("hours", hours, positive=True)
    check_number("merge_gap", merge_gap)
    method = SpectralSRC() if method is None else method
    opened = open_recordings(recordings)
    names = channels.split(",") if isinstance(channels, str) else channels or ()
    named = tuple(dict.fromkeys(name.strip() for name in names))
    absolute = absolute or not isinstance(method, SpectralSRC) or _only_clips(opened, window)
    seen = named or shared_channels(opened)
    windowing = Windowing(
        seen if absolute else named,
        min(defaults.RATE, *(each.rate for each in opened)) if rate is None else rate,
        window,
        window / 2 if hop is None else hop,
    )
    width = smoothing_width(smoothing, windowing.hop)
    plan = TrainingSettings(examples, folds, hours, windowing.hop, width, progress)
    corpus = label_recordings(opened, windowing)
    if isinstance(method, SpectralSRC) and not absolute:
        fitted = fit_against_baseline(corpus, method, key, plan, len(seen))
    else:
        fitted = fit_absolute(corpus, method, key, plan)
    aim = defaults.FALSE_ALARMS if false_alarms is None else false_alarms
    point = choose(fitted.trade_off, aim, sensitivity, None if absolute else fitted.hours)
    if sensitivity is None:
        announce(_warnings(fitted, point, aim))
    return Detector(
        **{f.name: getattr(fitted.model, f.name) for f in dataclasses.fields(fitted.model)},
        channels=seen,
        window=float(window),
        hop=float(windowing.hop),
        smoothing=float(smoothing),
        merge_gap=float(merge_gap),
        threshold=point.threshold,
        trade_off=fitted.trade_off,
        amplitude=fitted.amplitude,
        trained_on=_describe(corpus),
        left_out=fitted.left_out,
        absolute=absolute,
        any_montage=not windowing.channels,
        background_hours=fitted.hours,
        fingerprints=tuple(sorted({fingerprint(part.recording) for part in corpus})),
    )


def _only_clips(recordings: Sequence[Recording], window: float) -> bool:
    """Whether no seizure has a window of background in its own recording, to be judged against."""
    spare = [r.duration - sum(s.duration for s in r.seizures) for r in recordings if r.seizures]
    if clips := bool(spare) and max(spare) < 2 * window:
        announce([
            "no recording holds both a seizure and background, so windows are judged in microvolts"
            " and not against a baseline: such a detector suits only recordings like these"
        ])  # fmt: skip
    return clips


def _warnings(fitted: Fitted, point: OperatingPoint, aim: float) -> list[str]:
    warnings, best = [], upper_bound(0, fitted.hours)
    if point.sensitivity < 0.5:
        warnings.append(
            f"this threshold found only {point.sensitivity:.0%} of the seizures left out: allow"
            " more false alarms, add recordings, or check the annotations"
        )
    if best > aim:
        needed = f"at least {fitted.hours * best / aim:.1f} h" if aim else "more"
        warnings.append(
            f"{fitted.hours:.2f} h is too little background to show {aim:g} false alarms a day: the"
            f" true rate may be {upper_bound(point.false_alarms, fitted.hours):.0f}; train with"
            f" {needed}"
        )
    return warnings


def _describe(corpus: Sequence[Labelled]) -> str:
    recordings = [part.recording for part in corpus]
    kind = "simulated recording" if any(r.simulated for r in recordings) else "recording"
    seizures = sum(len(recording.seizures) for recording in recordings)
    hours = sum(stop - start for r in recordings for start, stop in r.stretches) / 3600
    return f"{count(len(recordings), kind)}, {hours:.2f} h, {count(seizures, 'seizure')}"
