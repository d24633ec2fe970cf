"""Training a detector on annotated recordings."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

from jaxtyping import PRNGKeyArray

from sparsejax.data.channels import BIPOLAR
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
from sparsejax.methods.registry import MethodLike, make_method
from sparsejax.methods.spectral_src import SpectralSRC


def train_detector(
    recordings: Source | Iterable[Source],
    method: MethodLike | None = None,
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
    **reading: Any,
) -> Detector:
    """Fit a method to windows of seizure and background, and choose its threshold on unseen data.

    Parts of the data are left out in turn to measure each threshold: subjects if at least three
    have seizures, or else recordings. The final fit then uses all of the data.

    Args:
        recordings: Recordings, files, folders or MNE `Raw` objects. One without annotations counts
            as seizure-free. In a reviewed table, rejected rows are background to learn from, and
            unsure or unreviewed ones are neither seizure nor background.
        method: A `Method`, or anything else that `make_method` takes. By default `SpectralSRC()`.
        key: A JAX random key, which decides the examples and the fit.
        channels: The only channels to judge, in training and later. By default any montage will
            do, or for an absolute detector, the bipolar pairs that the recordings share.
        rate: The rate in Hz that windows are resampled to. By default 64, or the slowest
            recording's rate if that is lower.
        window: The seconds of EEG behind one score, by default 4. Resampling uses up 8 samples at
            each end, so the method gets `window * rate - 16` samples, by default 240.
        hop: The seconds between the starts of windows. By default half a window.
        smoothing: The seconds that the running median of the scores spans, by default 14.
        merge_gap: Detections at most this many seconds apart make one event. By default 30.
        false_alarms: The false alarms per day to aim at, on the data left out. By default 12.
        sensitivity: In place of that aim, the least share of the left-out seizures to find.
        examples: About how many real windows of each class to learn from, by default 2048.
        folds: The most parts to leave out in turn, by default 5.
        hours: About the most background to read, besides that around seizures. By default 48.
        absolute: If True, score each window by itself, in microvolts, and not against its channels'
            baselines. Methods other than `SpectralSRC` always do. By default False.
        progress: Whether to show progress bars on standard error. By default False.
        **reading: How to read the files, such as `annotations=` or `seizure_start=`. See
            `sparsejax.data.ReadOptions`.

    Returns:
        A `Detector`, for `detect`, `save` or `adapt_detector`.

    Raises:
        InputError: If a setting is out of range, or the recordings hold too little seizure or
            background to learn from.

    Example:
        >>> import jax
        >>> import sparsejax as sj
        >>> people = [sj.data.simulate_recording(200, [(120, 40)], subject=n) for n in range(3)]
        >>> detector = sj.train_detector(people, key=jax.random.key(0))  # doctest: +SKIP
    """
    check_aim(false_alarms=false_alarms, sensitivity=sensitivity)
    check_count("examples", examples, least=2)
    check_count("folds", folds, least=2)
    check_number("hours", hours, positive=True)
    check_number("merge_gap", merge_gap)
    method = SpectralSRC() if method is None else make_method(method)
    names = channels.split(",") if isinstance(channels, str) else channels or ()
    named = tuple(dict.fromkeys(name.strip() for name in names))
    named = BIPOLAR if named == ("bipolar",) else named
    opened = [_with_channels(each, named) for each in open_recordings(recordings, **reading)]
    absolute = absolute or not isinstance(method, SpectralSRC) or _only_clips(opened, window)
    seen = named or shared_channels(opened)
    windowing = Windowing(
        seen if absolute else named,
        min(defaults.RATE, *(each.rate for each in opened)) if rate is None else rate,
        window,
        window / 2 if hop is None else hop,
    )
    width = smoothing_width(smoothing, windowing.hop)
    settings = TrainingSettings(
        examples=examples,
        folds=folds,
        hours=hours,
        hop=windowing.hop,
        width=width,
        progress=progress,
    )
    corpus = label_recordings(opened, windowing)
    if isinstance(method, SpectralSRC) and not absolute:
        fitted = fit_against_baseline(corpus, method, key, settings, len(seen))
    else:
        fitted = fit_absolute(corpus, method, key, settings)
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
        subjects=tuple(sorted({part.recording.subject or "" for part in corpus} - {""})),
    )


def _with_channels(recording: Recording, names: Sequence[str]) -> Recording:
    """Also read the named signals that were not taken for EEG, where the file has any."""
    stored = [n for n in names if n in recording.available and not recording.montage.find(n)]
    return recording.select([*recording.channels, *stored]) if stored else recording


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
