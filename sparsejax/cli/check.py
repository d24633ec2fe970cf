"""Run the solvers and methods on the default device, check their answers, and time them."""

import json
from typing import Any

from absl import flags


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_list("only", None, "Solvers and methods to run. By default, all of them.", **own)
    flags.DEFINE_integer("signals", 2048, "How many windows the solvers code.", **own)
    flags.DEFINE_boolean("json", False, "Print JSON in place of a table.", **own)


def run(values: flags.FlagValues) -> int:
    from sparsejax.selftest.run import check_device

    found = check_device(only=values.only, signals=values.signals, progress=True)
    print(json.dumps(found.to_dict(), indent=1) if values.json else found)
    return 1 if found.faults else 0
