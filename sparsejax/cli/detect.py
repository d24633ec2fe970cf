"""Find seizures in recordings, and write each one's events, scores and page."""

import contextlib
import sys
from typing import Any

from absl import flags

from sparsejax.cli.recordings import define_shared_flags, find_data
from sparsejax.detection import defaults


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_string("model", "model.npz", "The file that `sparsejax train` wrote.", **own)
    define_shared_flags(values)
    flags.DEFINE_float("threshold", None, "Use this threshold in place of the model's.", **own)
    flags.DEFINE_string(
        "gain", "1", "Multiply the signals; auto matches the training's amplitude.", **own
    )
    flags.DEFINE_float(
        "chunk", defaults.CHUNK, "The most seconds read at once; changes no result.", **own
    )
    flags.DEFINE_boolean("edf", False, "Also write the events as EDF+ annotations.", **own)
    flags.DEFINE_boolean("page", True, "Write a page of scores and traces.", **own)
    flags.DEFINE_string("out", "out", "Folder for the results.", **own)


def run(values: flags.FlagValues) -> int:
    from sparsejax.data.notes import count, printable
    from sparsejax.detection.running import check_detector, check_reading
    from sparsejax.methods.storage import load_model
    from sparsejax.report.detections import detect_each, find_files
    from sparsejax.report.results import check_folder

    check_folder(values.out)
    gain = values.gain
    with contextlib.suppress(ValueError):
        gain = float(gain)
    check_reading(gain, values.chunk)
    aims = {name: values[name].value for name in ("threshold", "false_alarms", "sensitivity")}
    detector = check_detector(load_model(values.model)).tune(**aims)
    files = find_data(values.data, range(4, 5), find_files)
    options: dict[str, Any] = {
        "edf": values.edf,
        "page": values.page,
        "gain": gain,
        "chunk": values.chunk,
    }
    done = 0
    outcomes = detect_each(detector, files, values.out, progress=True, **options)
    for number, (name, detection, failure) in enumerate(outcomes, 1):
        if detection is None:
            print(f"sparsejax: {printable(str(failure))}", file=sys.stderr)
            continue
        done += 1
        found = f"{count(len(detection.events), 'event')} in {detection.recording.duration:,.0f} s"
        line = f"[{number}/{len(files)}] {printable(name)}: {found} ({detection.adaptation})"
        print(line, flush=True)
    if done:
        failed = f"; {len(files) - done} failed" if done < len(files) else ""
        print(f"wrote the results of {count(done, 'recording')} in {values.out}{failed}")
    return int(done < len(files))
