"""Say what a file or folder holds (recordings, channels, seizures), or what a model is."""

import json
from pathlib import Path
from typing import Any

from absl import flags

from sparsejax.cli.recordings import define_reading_flags, reading_options


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_string(
        "data",
        "simulated",
        "simulated, bonn (downloaded once), a path to data or to a model, or builtin.",
        **own,
    )
    flags.DEFINE_float("rate", None, "Samples per second, for files that do not say.", **own)
    flags.DEFINE_boolean("events", False, "List each event, and why it is a seizure or not.", **own)
    flags.DEFINE_boolean("json", False, "Print one JSON object, with a row per recording.", **own)
    define_reading_flags(values)


def run(values: flags.FlagValues) -> None:
    from sparsejax.data.description import describe
    from sparsejax.data.description_text import as_text
    from sparsejax.detection.summary import describe_model, is_model, model_as_text

    if is_model(source := Path(values.data).expanduser()):
        facts, in_words = describe_model(source), model_as_text
    else:
        options = {"rate": values.rate, "events": values.events, **reading_options(values)}
        facts, in_words = describe(values.data, **options), as_text
    print(json.dumps(facts, indent=2) if values.json else in_words(facts))
