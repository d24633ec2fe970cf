"""Say what a file or folder holds: layout, recordings, channels, classes, seizures, warnings."""

import json
from typing import Any

from absl import flags


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_string("data", "simulated", "simulated, bonn (downloaded once) or a path.", **own)
    flags.DEFINE_float("rate", None, "Samples per second, for files that do not say.", **own)
    flags.DEFINE_string("annotations", None, "A file of seizure times, if kept elsewhere.", **own)
    flags.DEFINE_boolean(
        "intracranial", None, "Whether the electrodes are. By default their labels decide.", **own
    )
    flags.DEFINE_boolean("events", False, "List each event, and why it is a seizure or not.", **own)
    flags.DEFINE_boolean("json", False, "Print one JSON object, with a row per recording.", **own)


def run(values: flags.FlagValues) -> None:
    from sparsejax.data.description import describe
    from sparsejax.data.description_text import as_text

    facts = describe(
        values.data,
        rate=values.rate,
        annotations=values.annotations,
        intracranial=values.intracranial,
        events=values.events,
    )
    print(json.dumps(facts, indent=2) if values.json else as_text(facts))
