"""Time `sparsejax adapt` on two recordings, beside `sparsejax detect` on the same two.

python -m experiments.adaptation_speed
python -m experiments.adaptation_speed --data=FOLDER

Each command is timed from start to exit, with nothing compiled beforehand. Without --data the
recordings are simulated, with 23 channels at 256 Hz and a seizure an hour. Linux and macOS only.
"""

import tempfile
from pathlib import Path

from absl import flags

from experiments.detection_speed import measure, write_file
from experiments.recordings import run_script


def write_patient(folder: Path, hours: int) -> None:
    """Two annotated recordings. Their lengths differ, or the second would pass for a copy."""
    folder.mkdir()
    for day in range(2):
        write_file(folder / f"day{day}.edf", 3600 * hours + day)
        rows = "".join(f"{3600 * hour + 1800}\t40\tsz\n" for hour in range(hours))
        (folder / f"day{day}_events.tsv").write_text(f"onset\tduration\teventType\n{rows}")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        data, model = flags.FLAGS.data or Path(name, "patient"), Path(name, "patient.npz")
        if not flags.FLAGS.data:
            write_patient(Path(data), flags.FLAGS.hours)
        commands = {
            "detect, built-in": ("detect", "--model=builtin", f"--out={Path(name, 'general')}"),
            "adapt": ("adapt", f"--out={model}"),
            "detect, adapted": ("detect", f"--model={model}", f"--out={Path(name, 'adapted')}"),
        }
        timed = {title: measure(*words, f"--data={data}") for title, words in commands.items()}
    print(flags.FLAGS.data or f"Two simulated recordings of {flags.FLAGS.hours} h", end="\n\n")
    print("| Command | Seconds | Times the first | Peak memory |\n" + "| --- " * 4 + "|")
    for title, (seconds, peak) in timed.items():
        ratio = seconds / timed["detect, built-in"][0]
        print(f"| {title} | {seconds:.1f} | {ratio:.2f} | {peak:.0f} MB |")


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "One patient's annotated recordings; by default simulated.")
    flags.DEFINE_integer("hours", 1, "The length of each simulated recording.", 1)
    run_script(main)
