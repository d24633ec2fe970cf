"""Rebuild the built-in detector, and measure its recipe. See docs/builtin-detector.md.

python -m experiments.builtin_detector --data=FOLDER
python -m experiments.builtin_detector --data=FOLDER --measure

FOLDER holds one folder for each of the sets named below.
"""

import dataclasses
from pathlib import Path

import jax
from absl import flags

import sparsejax as sj
from experiments import detection_benchmark as benchmark
from experiments.recordings import run_script
from sparsejax.detection.summary import describe_model, model_as_text
from sparsejax.errors import InputError

TRAINING = {
    "chbmit-excerpts": "CHB-MIT (ODC-By 1.0)",
    "siena-excerpts": "Siena (CC BY 4.0)",
    "healthy-background": "EEG During Mental Arithmetic Tasks (ODC-By 1.0)",
    "waking-background": "EEG Motor Movement/Imagery (ODC-By 1.0)",
    "long-background": "Sleep-EDF Expanded (ODC-By 1.0)",
}
"""Only sets whose licence allows a derived work, with credit."""

TEST_ONLY = ("artefact-background",)
RECIPE = benchmark.Recipe(sj.SpectralSRC(atoms=768), examples=4096, false_alarms=5.0)


def build(root: Path, seed: int = 0) -> sj.Detector:
    detector = sj.train_detector(
        [root / name for name in TRAINING],
        RECIPE.method,
        key=jax.random.key(seed),
        examples=RECIPE.examples,
        false_alarms=RECIPE.false_alarms,
        progress=True,
    )
    credit = f"{detector.trained_on}, from PhysioNet: {'; '.join(TRAINING.values())}"
    return dataclasses.replace(detector, trained_on=credit)


def measure(root: Path, methods: list[str], seed: int) -> None:
    sets = benchmark.open_sets([root / name for name in (*TRAINING, *TEST_ONLY)])
    study = benchmark.Study(sets, RECIPE, TEST_ONLY, jax.random.key(seed))
    print(*study.tables("subject", methods, turns=5, controls=True), sep="\n\n", flush=True)
    print("", *study.tables("source", methods), sep="\n\n")


def main() -> None:
    values = flags.FLAGS
    if not values.data:
        raise InputError(f"give --data, a folder that holds {', '.join(TRAINING)}")
    if values.measure:
        measure(Path(values.data), values.methods, values.seed)
    else:
        sj.save(values.out, build(Path(values.data), values.seed))
        print(model_as_text(describe_model(values.out)))


if __name__ == "__main__":
    builtin = Path(sj.__file__).parent / "detection" / "builtin.npz"
    flags.DEFINE_string("data", None, "The folder that holds the sets.")
    flags.DEFINE_string("out", str(builtin), "The model file to write.")
    flags.DEFINE_bool("measure", False, "Write nothing; test the recipe on people left out.")
    flags.DEFINE_list("methods", list(benchmark.METHODS), "The classifiers to measure.")
    flags.DEFINE_integer("seed", 0, "Decides the examples.", 0)
    run_script(main)
