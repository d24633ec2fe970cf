"""Patient-specific detectors from each case's first two seizures. See docs/adapting.md.

python -m experiments.builtin_detector --data=FOLDER --measure --spliced=SPLICED --keep=FITS
python -m experiments.patient_detectors --data=SPLICED --general=FITS --background=WAKING

FITS holds general detectors with people left out. Each case gets one that never saw that person.
"""

from collections.abc import Callable, Collection
from pathlib import Path

import jax
from absl import flags
from jaxtyping import PRNGKeyArray

import sparsejax as sj
from experiments.recordings import run_script
from sparsejax.detection import Contender
from sparsejax.detection.evaluation.contenders import ROLES
from sparsejax.detection.offline import check_detector
from sparsejax.errors import InputError


def left_out(folder: str, people: Collection[str | None]) -> Callable[..., sj.Detector]:
    """A trainer that trains nothing: it picks the saved detector that saw no tested person."""
    saved = [check_detector(sj.load_model(path)) for path in sorted(Path(folder).glob("*.npz"))]

    def pick(recordings: list[sj.Recording], key: PRNGKeyArray) -> sj.Detector:
        tested = set(people) - {recording.subject for recording in recordings}
        unseen = [each for each in saved if each.subjects and tested.isdisjoint(each.subjects)]
        if not unseen:
            raise InputError(f"every detector in {folder} may have seen {tested}: add one")
        # One that lacks a whole source has seen fewer of the other cases.
        return max(unseen, key=lambda each: len(set(people).intersection(each.subjects)))

    return pick


def main() -> None:
    values = flags.FLAGS
    if not values.data or not values.general:
        raise InputError("give --data (the cases) and --general (detectors with people left out)")
    people = {file.subject for file in sj.data.find_recordings(values.data)}
    general = left_out(values.general, people)
    evaluation = sj.evaluate_detectors(
        values.data,
        {name: Contender(general, name) if name in ROLES else name for name in values.detectors},
        key=jax.random.key(values.seed),
        split="record",
        first=2,
        folds=max(len(people), 2),
        test_only=values.background,
        progress=True,
    )
    print(evaluation)
    print("wrote", sj.report.write_evaluation(evaluation, values.out)[0])


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "A folder of cases, with a recording for each seizure.")
    flags.DEFINE_string("general", None, "A folder of detectors, each with some people left out.")
    flags.DEFINE_list("background", [], "Seizure-free folders to run every case's detector on.")
    flags.DEFINE_list("detectors", list(ROLES), "These roles, or methods to train on each case.")
    flags.DEFINE_string("out", "evaluation", "The folder for the page and the tables.")
    flags.DEFINE_integer("seed", 0, "Decides the examples and the fits.", 0)
    run_script(main)
