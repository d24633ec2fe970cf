"""Training a detector on annotated recordings."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence

import jax
import numpy as np
from jaxtyping import Bool, PRNGKeyArray

from sparsejax.coding import warn_of_trouble
from sparsejax.data.dataset import Dataset
from sparsejax.data.notes import announce, count
from sparsejax.detection import defaults
from sparsejax.detection.calibration import calibrate, plan_folds
from sparsejax.detection.corpus import (
    BACKGROUND,
    Labelled,
    Source,
    draw_examples,
    label_recordings,
    open_recordings,
    shared_channels,
)
from sparsejax.detection.detector import Detector
from sparsejax.detection.events import smoothing_width
from sparsejax.detection.thresholds import check_aim, choose
from sparsejax.detection.windows import Windowing, quiet_amplitude
from sparsejax.errors import check_count, check_number
from sparsejax.methods.base import Method, Model
from sparsejax.methods.spectral_src import SpectralSRC
from sparsejax.methods.training import Layout, Training

_FEWEST_ROWS = 64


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
    progress: bool = False,
) -> Detector:
    """Fit a method to windows of seizure and background, and choose its threshold on unseen data.

    Args:
        recordings: Recordings, files or folders. One without annotations counts as seizure-free.
        method: By default `SpectralSRC()`.
        channels: By default the bipolar pairs that the recordings share.
        rate: What windows are resampled to: by default 64 Hz, or the slowest recording's rate.
        window: Seconds. The other times are as for `Detector`; `hop` is by default half a window.
        false_alarms: The most false alarms per day on the data left out; by default 12.
        sensitivity: In place of that, the least share of the left-out seizures to find.
        examples: The most windows of each class to learn from, which bounds any method's atoms.
        folds: The most parts to leave out in turn.
        hours: The most background on which to count false alarms.
    """
    check_aim(false_alarms=false_alarms, sensitivity=sensitivity)
    check_count("examples", examples, least=2)
    check_count("folds", folds, least=2)
    check_number("hours", hours, positive=True)
    check_number("merge_gap", merge_gap)
    opened = open_recordings(recordings)
    names = channels.split(",") if isinstance(channels, str) else channels
    windowing = Windowing(
        tuple(dict.fromkeys(name.strip() for name in names)) if names else shared_channels(opened),
        min(defaults.RATE, *(each.rate for each in opened)) if rate is None else rate,
        window,
        window / 2 if hop is None else hop,
    )
    width = smoothing_width(smoothing, windowing.hop)
    corpus = label_recordings(opened, windowing)
    draw, key = jax.random.split(key)
    drawn = draw_examples(corpus, examples, draw)
    plan = plan_folds(corpus, drawn, folds)
    fit = subset_fitter(SpectralSRC() if method is None else method, key, drawn.data)
    points = calibrate(corpus, plan, lambda m: fit(m).scores_and_status, width, hours, progress)
    aim = defaults.FALSE_ALARMS if false_alarms is None else false_alarms
    point = choose(points, aim, sensitivity)
    if point.sensitivity < 0.5 and sensitivity is None:
        announce([
            f"this threshold found only {point.sensitivity:.0%} of the seizures left out: allow"
            " more false alarms, add recordings, or check the annotations"
        ])  # fmt: skip
    model = fit(np.ones(len(drawn.data), bool))
    warn_of_trouble(model.tally, f"fitting {model.method.name}")
    return Detector(
        **{field.name: getattr(model, field.name) for field in dataclasses.fields(model)},
        channels=windowing.channels,
        window=float(window),
        hop=float(windowing.hop),
        smoothing=float(smoothing),
        merge_gap=float(merge_gap),
        threshold=point.threshold,
        trade_off=points,
        amplitude=quiet_amplitude(drawn.data.signals[drawn.data.labels == BACKGROUND]),
        trained_on=_describe(corpus),
        left_out=plan.unit,
    )


def subset_fitter(
    method: Method, key: PRNGKeyArray, data: Dataset, fewest: int = _FEWEST_ROWS
) -> Callable[[Bool[np.ndarray, " signals"]], Model]:
    """A function that fits `method` to the rows that a mask picks, from features computed once.

    Each class is padded to a power of two and to `fewest` rows, so that every subset, and like
    data, share one compilation.
    """
    layout = Layout.of(data)
    sizes = tuple(max(fewest, 1 << (size - 1).bit_length()) for size in layout.class_sizes)
    layout = dataclasses.replace(layout, class_sizes=sizes, subclass_sizes=sizes)
    rows = np.arange(sum(sizes)) % len(data)
    features = _features(method, data.signals[rows], layout.rate)
    labels, groups = (np.asarray(column[rows], np.int32) for column in (data.labels, data.groups))

    def fit(mask: np.ndarray) -> Model:
        padded = np.pad(mask, (0, len(rows) - len(mask)))
        training = Training(features, labels, labels, groups, padded, layout)  # type: ignore[arg-type]
        parameters, counts = _learn(method, key, training)
        return Model(method, parameters, counts, layout, data.class_names)

    return fit


@functools.partial(jax.jit, static_argnames="rate")
def _features(method: Method, signals: jax.Array, rate: float) -> object:
    return method.features(signals, rate)


@jax.jit
def _learn(method: Method, key: PRNGKeyArray, training: Training) -> tuple:
    return method.learn(key, training)


def _describe(corpus: Sequence[Labelled]) -> str:
    recordings = [part.recording for part in corpus]
    kind = "simulated recording" if any(r.simulated for r in recordings) else "recording"
    seizures = sum(len(recording.seizures) for recording in recordings)
    hours = sum(stop - start for r in recordings for start, stop in r.stretches) / 3600
    return f"{count(len(recordings), kind)}, {hours:.2f} h, {count(seizures, 'seizure')}"
