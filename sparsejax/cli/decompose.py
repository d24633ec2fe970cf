"""Split a recording into Gabor atoms or learned waveforms, and write a table and a page."""

import itertools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.cli.recordings import define_reading_flags, reading_options
from sparsejax.errors import InputError, InputWarning, SolverWarning, check_number

if TYPE_CHECKING:
    from sparsejax.data import Recording
    from sparsejax.decomposition import ConvolutionalDecomposition, GaborDecomposition

_GABOR_FLAGS = (
    *("atoms_per_second", "energy_share", "multichannel"),
    *("min_frequency", "max_frequency", "min_scale", "max_scale"),
)
_LEARNING_FLAGS = ("atoms", "length", "penalty_share", "steps", "seed")
_LEARNED_FLAGS = (*_LEARNING_FLAGS, "dictionary", "min_score")


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_string("data", "simulated", "The recording's file, or simulated.", **own)
    flags.DEFINE_enum(
        "method",
        None,
        ["gabor", "learned"],
        "Gabor atoms, or waveforms learned from the recording. By default gabor, unless a flag of"
        " learned is given.",
        **own,
    )
    flags.DEFINE_float("start", 0.0, "Seconds from the start of the recording to begin at.", **own)
    flags.DEFINE_float("stop", None, "Seconds to end at. By default the recording's end.", **own)
    flags.DEFINE_string("out", "out", "The folder for the table and the page.", **own)

    own["module_name"] = "--method=gabor"
    for name, meaning in {
        "atoms_per_second": "Atoms to find in each second of each channel. By default 5.",
        "energy_share": "Stop once the atoms hold this share of the energy, such as 0.95.",
        "min_frequency": "The least frequency of an atom, in hertz. By default 0.",
        "max_frequency": "The greatest frequency, in hertz. By default half the sampling rate.",
        "min_scale": "The least width of an atom, in seconds. By default two samples.",
        "max_scale": "The greatest width, in seconds. By default 10.",
    }.items():
        flags.DEFINE_float(name, None, meaning, **own)
    flags.DEFINE_enum(
        "multichannel",
        None,
        ["same_phase", "own_phase"],
        "Let the channels share their atoms, with one phase for all or one each.",
        **own,
    )

    own["module_name"] = "--method=learned"
    flags.DEFINE_integer("atoms", 6, "The number of waveforms to learn.", 1, 256, **own)
    flags.DEFINE_float("length", 0.5, "The length of a waveform, in seconds.", **own)
    flags.DEFINE_float(
        "penalty_share", 0.3, "The L1 penalty, as a share of the largest useful one.", **own
    )
    flags.DEFINE_integer("steps", 60, "The number of updates of the waveforms.", 1, 10**5, **own)
    flags.DEFINE_integer("seed", 0, "Decides the starting waveforms.", 0, 2**32 - 1, **own)
    flags.DEFINE_string("dictionary", None, "A saved dictionary to use instead of learning.", **own)
    flags.DEFINE_float(
        "min_score", 3.0, "Keep events this many standard deviations above the background.", **own
    )
    define_reading_flags(values)


def run(values: flags.FlagValues) -> None:
    learned = _wants_learned(values)

    from sparsejax.report.decomposition_page import decomposition_paths, write_decomposition
    from sparsejax.report.results import check_folder

    check_folder(values.out)
    said: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def show_and_keep(message: Any, category: type[Warning], *place: Any) -> None:
            if issubclass(category, InputWarning | SolverWarning):
                said.append(str(message))
            show(message, category, *place)

        warnings.showwarning = show_and_keep  # type: ignore[assignment]
        recording = _read(values)
        found = _find_events(recording, values) if learned else _find_atoms(recording, values)
    # An earlier table may have been annotated since, so it is never replaced.
    stem = _name_of_files(recording, values)
    names = itertools.chain([stem], (f"{stem}_run{n}" for n in itertools.count(2)))
    name = next(
        name
        for name in names
        if not any(path.exists() for path in decomposition_paths(values.out, name, learned))
    )
    paths = write_decomposition(found, values.out, name, said)
    print("wrote", ", ".join(map(str, paths)))


def _wants_learned(values: flags.FlagValues) -> bool:
    """Which method the flags ask for. A flag that would have no effect is refused."""

    def given(names: tuple[str, ...]) -> list[str]:
        return [name for name in names if values[name].present]

    learned = values.method == "learned" or (values.method is None and bool(given(_LEARNED_FLAGS)))
    if stray := given(_GABOR_FLAGS if learned else _LEARNED_FLAGS):
        own, other = ("gabor", "learned") if learned else ("learned", "gabor")
        raise InputError(f"--{stray[0]} belongs to --method={own}, not to {other}: leave it out")
    if values.dictionary is not None and (stray := given(_LEARNING_FLAGS)):
        raise InputError(f"--dictionary is learned already: leave out --{stray[0]}")
    return learned


def _read(values: flags.FlagValues) -> "Recording":
    from sparsejax.data import as_recording, read_recording, simulate_recording

    if values.data == "simulated":
        print("This recording is simulated: name a real one with --data=FILE.")
        return as_recording(simulate_recording(60, [(25, 25)], rate=128), **reading_options(values))
    if not values.data:
        raise InputError("--data is empty: name a recording's file")
    return read_recording(values.data, **reading_options(values))


def _name_of_files(recording: "Recording", values: flags.FlagValues) -> str:
    """The recording's name, and the stretch if it is not the whole."""
    name = Path(recording.name).name
    if values.start or values.stop is not None:
        name += f"_{values.start:g}-{'end' if values.stop is None else f'{values.stop:g}s'}"
    return name


def _find_atoms(recording: "Recording", values: flags.FlagValues) -> "GaborDecomposition":
    import numpy as np

    from sparsejax.decomposition import gabor_decomposition

    found = gabor_decomposition(
        recording,
        values.atoms_per_second,
        start=values.start,
        stop=values.stop,
        energy_share=values.energy_share,
        frequency=(values.min_frequency, values.max_frequency),
        scale=(values.min_scale, values.max_scale),
        multichannel=values.multichannel,
        progress=True,
    )
    shares = found.explained[np.isfinite(found.explained)]
    if not shares.size:
        raise InputError(
            f"{recording.name}: the signal is flat or not finite throughout: choose another"
            " stretch, or other channels"
        )
    print(
        f"{found.table()['atom'].nunique():,} Gabor atoms from {found.start:g} to {found.stop:g} s"
        f" explain {np.median(shares):.0%} of the median channel's energy."
    )
    return found


def _find_events(recording: "Recording", values: flags.FlagValues) -> "ConvolutionalDecomposition":
    import jax

    from sparsejax.decomposition import ConvolutionalDictionary, convolutional_decomposition
    from sparsejax.decomposition.excerpt import Excerpt
    from sparsejax.decomposition.learning import learn_from_recording

    check_number("--min_score", values.min_score, positive=True)
    if values.dictionary is not None:
        dictionary = ConvolutionalDictionary.load(values.dictionary)
    else:
        check_number("--length", values.length, positive=True)
        if not 4 <= values.length * recording.rate <= 2**14:
            raise InputError(
                f"--length is in seconds: give {4 / recording.rate:.3g} to"
                f" {2**14 / recording.rate:.3g}, such as 0.5"
            )
        excerpt = Excerpt.open(recording, values.start, values.stop)
        print(f"Learning {values.atoms} atoms of {values.length:g} s.", flush=True)
        dictionary = learn_from_recording(
            jax.random.key(values.seed),
            excerpt,
            values.atoms,
            round(values.length * recording.rate),
            penalty_share=values.penalty_share,
            steps=values.steps,
        )
    found = convolutional_decomposition(
        recording,
        dictionary,
        start=values.start,
        stop=values.stop,
        min_score=values.min_score,
        progress=True,
    )
    summary = dictionary.table()
    summary["events"] = found.table()["atom"].value_counts().reindex(summary["atom"], fill_value=0)
    print(summary.round(2).to_string(index=False))
    return found
