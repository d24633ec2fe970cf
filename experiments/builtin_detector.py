"""Rebuild the built-in detector, and measure its recipe. See docs/builtin-detector.md.

python -m experiments.builtin_detector --data=FOLDER
python -m experiments.builtin_detector --data=FOLDER --measure --spliced=SPLICED

FOLDER holds one folder for each of the sets named below. SPLICED holds the seizures of
chbmit-seizures with background spliced before and after each. They are only ever tested on.
"""

import collections
import dataclasses
import functools
import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from absl import flags
from jaxtyping import PRNGKeyArray

import sparsejax as sj
from experiments.detection_controls import CONTROLS
from experiments.detection_peers import PEERS, PeerTrainer
from experiments.recordings import run_script
from experiments.study import Table
from sparsejax.detection import Evaluation, defaults
from sparsejax.detection.pipeline.features import keeping_features
from sparsejax.detection.summary import describe_model, model_as_text
from sparsejax.detection.training.corpus import open_recordings
from sparsejax.errors import InputError, check_choice

TRAINING = {
    "chbmit-excerpts": "CHB-MIT (ODC-By 1.0)",
    "chbmit-seizures": "CHB-MIT (ODC-By 1.0)",
    "siena-excerpts": "Siena (CC BY 4.0)",
    "healthy-background": "EEG During Mental Arithmetic Tasks (ODC-By 1.0)",
    "waking-background": "EEG Motor Movement/Imagery (ODC-By 1.0)",
    "long-background": "Sleep-EDF Expanded (ODC-By 1.0)",
    "infant-background": "OpenNeuro ds004577 (CC0)",
}
"""Only sets whose licence allows a derived work, with credit."""

TEST_ONLY = ("artefact-background",)
METHOD = sj.SpectralSRC(atoms=768)
# The smoothing and the aim were chosen by looking at the figures with people left out. The aim
# counts the prior in, and the measured rate is far below it.
SETTINGS: dict[str, Any] = {
    "examples": 4096,
    "false_alarms": 16.0,
    "smoothing": 10.0,
    "folds": 3,
    "hours": defaults.HOURS,
}
OURS = "spectral_src"

# The sets that come from each source.
_SOURCES = {
    "CHB-MIT": ("chbmit-excerpts", "chbmit-seizures", "spliced"),
    "Siena": ("siena-excerpts",),
    "the infants": ("infant-background",),
}
_HEADER = ("Overlapped", "Under 15 s", "Seizure time flagged", "Latency", "Early alarms")
_HEADER += ("False alarms", "A day", "Background flagged")  # type: ignore[assignment]

Sets = dict[str, list[sj.Recording]]


def open_sets(root: Path) -> Sets:
    sets = {name: open_recordings(root / name) for name in (*TRAINING, *TEST_ONLY)}
    return sets | {"chbmit-seizures": with_background(sets["chbmit-seizures"])}


def with_background(recordings: Sequence[sj.Recording]) -> list[sj.Recording]:
    """Join each short seizure to its `_after` file, which then gives it a baseline."""
    by_name, joined = {each.name: each for each in recordings}, []
    for each in (each for each in recordings if not each.name.endswith("_after")):
        if after := by_name.get(f"{each.name}_after"):
            signals, facts = np.hstack([each.read(), after.read()]), (each.rate, each.channels)
            each = sj.Recording.from_array(
                signals, *facts, each.seizures, name=each.name, subject=each.subject
            )
        joined.append(each)
    return joined


def train(recordings: Sequence[sj.Recording], key: PRNGKeyArray) -> sj.Detector:
    """The built-in detector's recipe."""
    return sj.train_detector(recordings, METHOD, key=key, **SETTINGS)


def build(sets: Sets, key: PRNGKeyArray) -> sj.Detector:
    detector = train([each for name in TRAINING for each in sets[name]], key)
    credit = "; ".join(dict.fromkeys(TRAINING.values()))
    return dataclasses.replace(detector, trained_on=f"{detector.trained_on}, from {credit}")


def contenders(
    methods: Sequence[str], keep: Path | None = None
) -> dict[str, Callable[..., sj.Detector]]:
    """The recipe, and its peers, which learn from the same examples in each fold."""

    @functools.lru_cache(maxsize=1)
    def trainer(recordings: tuple[sj.Recording, ...], seed: bytes) -> PeerTrainer:
        key = jax.random.wrap_key_data(jax.numpy.frombuffer(seed, np.uint32))
        ours = train(recordings, key)
        if keep is not None:
            name = hashlib.blake2b(repr(ours.fingerprints).encode(), digest_size=4).hexdigest()
            sj.save(keep / f"{name}.npz", ours)
        return PeerTrainer(ours, recordings, key, SETTINGS)

    def fit(name: str, recordings: Sequence[sj.Recording], key: PRNGKeyArray) -> sj.Detector:
        shared = trainer(tuple(recordings), np.asarray(jax.random.key_data(key)).tobytes())
        return shared.ours if name == OURS else shared(name)

    return {name: functools.partial(fit, name) for name in methods}


def leave_out_people(
    sets: Sets, methods: Sequence[str], key: PRNGKeyArray, keep: Path | None
) -> Evaluation:
    """Five turns. A person is left out of every set at once, and tested in the controls too."""
    tested = {name: sets[name] for name in TRAINING if name != "chbmit-seizures"}
    people = collections.defaultdict(list)
    for name, each in ((name, each) for name, own in tested.items() for each in own):
        people[name, each.subject].append(each)
    unseen = {name: own for name, own in sets.items() if name not in TRAINING}
    for name, control in CONTROLS.items():
        for (source, _), own in people.items():
            infants = ", infants" * (source == "infant-background")
            unseen.setdefault(name + infants, []).extend(control(own))
    return sj.evaluate_detectors(
        tested,
        contenders(methods, keep),
        key=key,
        train_only=sets["chbmit-seizures"],
        test_only={name: own for name, own in unseen.items() if own},
        progress=True,
    )


def leave_out_source(
    sets: Sets, source: str, methods: Sequence[str], key: PRNGKeyArray
) -> Evaluation:
    """Train without any set of one source, and test on those."""
    others = [each for name in TRAINING if name not in _SOURCES[source] for each in sets[name]]
    tested = {n: sets[n] for n in _SOURCES[source] if n in sets and n != "chbmit-seizures"}
    fitted = {name: fit(others, key) for name, fit in contenders(methods).items()}
    return sj.evaluate_detectors(tested, fitted, key=key)


def table(title: str, evaluation: Evaluation, sets: Sequence[str], methods: Sequence[str]) -> Table:
    rows = []
    for found in (evaluation.figures(method, name) for name in sets for method in methods):
        seizures = [
            f"{found.overlapped} of {found.annotated}",
            f"{found.short_overlapped} of {found.short}",
            f"{found.seizure_time_flagged:.0%}",
            f"{found.latency:.0f} s",
            str(found.early),
        ]
        rows.append([
            *(found.data, found.contender),
            *(seizures if found.annotated else ["n/a"] * len(seizures)),
            f"{found.false_alarms} in {found.hours:.2f} h",
            *(f"{found.false_alarms_per_day:.1f}", f"{found.background_flagged:.1%}"),
        ])  # fmt: skip
    return Table(title, ["Data", "Method", *_HEADER], rows)


def measure(
    sets: Sets, methods: Sequence[str], key: PRNGKeyArray, keep: Path | None = None
) -> None:
    for title, run in {
        "People left out": functools.partial(leave_out_people, sets, keep=keep),
        **{f"Without {s}": functools.partial(leave_out_source, sets, s) for s in _SOURCES},
    }.items():
        evaluation = run(methods, key)
        names = list(dict.fromkeys(result.record.source for result in evaluation.results))
        print(table(title, evaluation, names, methods), end="\n\n", flush=True)


def main() -> None:
    values = flags.FLAGS
    if not values.data:
        raise InputError(f"give --data, a folder that holds {', '.join(TRAINING)}")
    for name in values.methods:
        check_choice("method", name, (OURS, *PEERS))
    sets, key = open_sets(Path(values.data)), jax.random.key(values.seed)
    if values.measure:
        spliced = {"spliced": open_recordings(values.spliced)} if values.spliced else {}
        with keeping_features():
            measure(sets | spliced, values.methods, key, values.keep and Path(values.keep))
    else:
        sj.save(values.out, build(sets, key))
        print(model_as_text(describe_model(values.out)))


if __name__ == "__main__":
    builtin = Path(sj.__file__).parent / "detection" / "builtin.npz"
    flags.DEFINE_string("data", None, "The folder that holds the sets.")
    flags.DEFINE_string("spliced", None, "With --measure: the folder of spliced seizures.")
    flags.DEFINE_string(
        "keep", None, "With --measure: a folder for the detectors of the five turns."
    )
    flags.DEFINE_string("out", str(builtin), "The model file to write.")
    flags.DEFINE_bool("measure", False, "Write nothing; test the recipe on people left out.")
    flags.DEFINE_list("methods", [OURS, *PEERS], "The classifiers to measure.")
    flags.DEFINE_integer("seed", 0, "Decides the examples.", 0)
    run_script(main)
