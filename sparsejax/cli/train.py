"""Fit a seizure detector on annotated recordings. Those without annotations add background."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.cli.recordings import define_reading_flags, define_shared_flags, find_data
from sparsejax.detection import defaults
from sparsejax.errors import InputError
from sparsejax.methods.registry import METHODS

if TYPE_CHECKING:
    from sparsejax.detection import Detector

_SETTINGS = (
    *("channels", "rate", "window", "hop", "smoothing", "merge_gap"),
    *("false_alarms", "sensitivity", "examples", "folds", "hours", "absolute"),
)
_MOST_ROWS = 8
_HELP = {
    "method": f"One of {', '.join(METHODS)}, or your own as module:Class or file.py:Class.",
    "set": "A setting of the method, such as atoms=512. May be repeated.",
    "channels": "The only channels to judge, in training and later. By default any montage.",
    "rate": "The rate in Hz that windows are resampled to. By default 64.",
    "window": "Seconds in a window. The method gets window x rate - 16 samples, by default 240.",
    "hop": "Seconds between the starts of windows. By default half a window.",
    "smoothing": "Seconds that the running median of the scores spans.",
    "merge_gap": "Detections at most this many seconds apart make one event.",
    "examples": "About how many real windows of each class to learn from.",
    "folds": "The most parts of the data to leave out in turn, to choose the threshold.",
    "hours": "About the most background to read, besides that around seizures.",
    "absolute": "Score each window by itself, in microvolts, and not against a baseline.",
    "seed": "The random seed, which decides the examples and the fit.",
    "out": "The model file to write.",
}


def define_flags(values: flags.FlagValues) -> None:
    def define(kind: Any, name: str, default: object, *bounds: int) -> None:
        kind(name, default, _HELP[name], *bounds, flag_values=values)

    define(flags.DEFINE_string, "method", "spectral_src")
    define(flags.DEFINE_multi_string, "set", [])
    define(flags.DEFINE_list, "channels", None)
    define(flags.DEFINE_float, "rate", None)
    define(flags.DEFINE_float, "window", defaults.WINDOW)
    define(flags.DEFINE_float, "hop", None)
    define(flags.DEFINE_float, "smoothing", defaults.SMOOTHING)
    define(flags.DEFINE_float, "merge_gap", defaults.MERGE_GAP)
    define(flags.DEFINE_integer, "examples", defaults.EXAMPLES)
    define(flags.DEFINE_integer, "folds", defaults.FOLDS)
    define(flags.DEFINE_float, "hours", defaults.HOURS)
    define(flags.DEFINE_boolean, "absolute", False)
    define(flags.DEFINE_integer, "seed", 0, 0, 2**32 - 1)
    define(flags.DEFINE_string, "out", "model.npz")
    define_shared_flags(values)
    define_reading_flags(values)


def run(values: flags.FlagValues) -> None:
    import jax

    from sparsejax.detection import train_detector
    from sparsejax.detection.summary import detector_facts, detector_lines
    from sparsejax.evaluation.settings import configure
    from sparsejax.report.results import check_folder
    from sparsejax.saving import save

    out = Path(values.out)
    if out.is_dir() or (out.exists() and out.suffix != ".npz"):
        raise InputError(f"{out} exists and is no model file: give a name such as --out=model.npz")
    check_folder(out.parent)
    (method,) = configure([values.method], values.set)
    # `train_detector` picks the channels itself, after it has taken each file's fingerprint.
    recordings = find_data(values, range(4), channels=None)
    settings: dict[str, Any] = {name: values[name].value for name in _SETTINGS}
    key = jax.random.key(values.seed)
    detector = train_detector(recordings, method, key=key, progress=True, **settings)
    save(out, detector)

    print(f"Trained {method.name} on {detector.trained_on}.")
    print(*detector_lines(detector_facts(detector), detector.layout.rate)[:2], sep="\n")
    print(
        f"\nWith {detector.left_out} left out in turn, on {detector.background_hours:.2f} h of"
        " background (the choice makes these optimistic):"
    )
    print(_trade_off_table(detector, by_rate=values.sensitivity is None))
    print(f"\nwrote {out}, with the threshold marked *")


def _trade_off_table(detector: "Detector", by_rate: bool) -> str:
    """The chosen threshold, and a few more at which the share of seizures found changes."""
    from sparsejax.detection.training.thresholds import PRIOR_HOURS, rate_with_prior, upper_bound
    from sparsejax.evaluation.comparison import align

    hours, prior = detector.background_hours, by_rate and not detector.absolute
    chosen = next(point for point in detector.trade_off if point.threshold == detector.threshold)
    points = [point for point in detector.trade_off if point.sensitivity >= chosen.sensitivity / 2]
    points = sorted({point.sensitivity: point for point in reversed(points)}.values(), reverse=True)
    header = ["", "threshold", "seizures found", "false alarms per day", "95% upper bound"]
    rows = [
        [
            *("*" * (p == chosen), f"{p.threshold:.3g}", f"{p.sensitivity:.0%}"),
            *(f"{p.false_alarms:.1f}", f"{upper_bound(p.false_alarms, hours):.1f}"),
            *([f"{rate_with_prior(p, hours):.1f}"] if prior else []),
        ]
        for p in sorted({chosen, *points[:: -(-len(points) // _MOST_ROWS)]}, reverse=True)
    ]
    explanation = (
        f"\nThe last column averages the measured rate with a prior that counts as {PRIOR_HOURS:g}"
        " h of background,\nsince a little background cannot place a threshold. The lowest"
        " threshold that meets the aim there\nis chosen, so another row can look better. `detect"
        " --threshold=` uses any of them."
    )
    return align([header + ["with the prior"] * prior, *rows]) + explanation * prior
