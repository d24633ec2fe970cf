"""What the scripts on continuous recordings share."""

import sys
from collections.abc import Callable

from absl import app, logging

from sparsejax.data import Recording, simulate_recording
from sparsejax.errors import InputError


def simulated_patients(subjects: int, each: int) -> list[Recording]:
    """For the quick forms: short simulated recordings, `each` a subject, with a seizure in each."""
    return [
        simulate_recording(
            200, [(150, 40)], channels=("F7-T7", "F8-T8"), rate=128, subject=subject, seed=seed
        )
        for subject in range(subjects)
        for seed in range(each)
    ]


def run_script(main: Callable[[], None]) -> None:
    """Parse the flags and call `main`. A user's mistake ends it with one line."""

    def run(arguments: list[str]) -> None:
        try:
            if arguments[1:]:
                raise InputError(f"unexpected argument {arguments[1]!r}: write --name=value")
            logging.set_verbosity(logging.WARNING)
            main()
        except InputError as error:
            sys.exit(str(error))

    app.run(run)
