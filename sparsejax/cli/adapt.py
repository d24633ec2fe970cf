"""Teach a detector one patient's marked seizures and rejected events. It keeps what it knew."""

import itertools
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.cli.recordings import define_reading_flags, find_data
from sparsejax.errors import InputError

if TYPE_CHECKING:
    from sparsejax.detection import Patient

# Less than this holds neither sleep nor a day's usual artefacts.
_LITTLE_HOURS = 1.0


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_multi_string(
        "data", None, "The patient's recordings or folders, between commas, or simulated.", **own
    )
    flags.DEFINE_string(
        "model",
        "builtin",
        "The detector to teach. Name an adapted one to add today's review to what it knows.",
        **own,
    )
    flags.DEFINE_string("out", "patient.npz", "The detector file to write.", **own)
    flags.DEFINE_float(
        "false_alarms",
        6.0,
        "False alarms per day on the patient's background, beyond which the patient's threshold is"
        " made stricter.",
        **own,
    )
    flags.DEFINE_string(
        "baseline", None, "A seizure-free recording to compare short clips of seizures with.", **own
    )
    flags.DEFINE_integer(
        "seed", 0, "Decides which background windows are learned.", 0, 2**32 - 1, **own
    )
    define_reading_flags(values)


def run(values: flags.FlagValues) -> None:
    if not values.data:
        raise InputError("give --data, the folder or files of one patient")
    import jax

    from sparsejax.data.catalog import as_recording
    from sparsejax.data.notes import printable
    from sparsejax.detection.adaptation.adapt import adapt_detector, check_adaptable
    from sparsejax.detection.storage import read_model
    from sparsejax.report.results import check_folder
    from sparsejax.saving import save

    out, detector = Path(values.out), check_adaptable(read_model(values.model))
    if out.is_dir() or (out.exists() and out.suffix != ".npz"):
        raise InputError(f"{out} exists and is no detector: give a name such as --out=patient.npz")
    check_folder(out.parent)
    baseline = values.baseline and as_recording(
        values.baseline, channels=values.channels, intracranial=values.intracranial
    )
    adapted = adapt_detector(
        detector,
        find_data(values, range(4, 5)),
        key=jax.random.key(values.seed),
        false_alarms=values.false_alarms,
        baseline=baseline or None,
        progress=True,
    )
    assert adapted.patient is not None
    _keep_other_lessons(out, adapted.patient)
    save(out, adapted)
    if detector.patient is not None:
        print(f"{values.model} knew {detector.patient}.")
    print(f"The detector now knows {adapted.patient}.")
    print(printable(f"The patient's channels: {', '.join(adapted.patient.channels)}"))
    if adapted.patient.seizures and adapted.patient.hours < _LITTLE_HOURS:
        print(
            "With so little background, expect false alarms on EEG that it has not seen, such as"
            " sleep. Reject those and adapt again, or add seizure-free recordings."
        )
    print(f"wrote {out}; use it with `sparsejax detect --model={out}`")


def _keep_other_lessons(out: Path, patient: "Patient") -> None:
    """Keep a copy of the file being replaced if it learned from recordings that this one did not.

    It may be all that is left of earlier reviews, and leaving out --model starts again.
    """
    from sparsejax.data.notes import announce
    from sparsejax.detection.storage import read_model

    try:
        old = getattr(read_model(out), "patient", None)
    except InputError:
        return
    if old is not None and not old.fingerprints <= patient.fingerprints:
        names = (out.with_name(f"{out.stem}.earlier-{n}{out.suffix}") for n in itertools.count(1))
        copy = shutil.copyfile(out, next(name for name in names if not name.exists()))
        announce([
            f"{out} had learned from other recordings, and is kept as {copy}: to add to what it"
            f" knew, run this again with --model={copy}"
        ])  # fmt: skip
