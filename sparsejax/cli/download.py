"""Fetch the Bonn sets, or subjects of CHB-MIT or Siena. A second run fetches what is missing."""

from typing import Any

from absl import flags


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_list("data", [], "bonn, or subjects such as chb01,chb05 or PN00,PN05.", **own)
    flags.DEFINE_list("subjects", [], "With --data=chbmit or siena: such as 1,5, or all.", **own)
    flags.DEFINE_string("out", None, "Folder for the files. By default the cache.", **own)
    flags.DEFINE_string("mirror", None, "An address laid out like the official one.", **own)


def run(values: flags.FlagValues) -> None:
    from sparsejax.data.download import download

    path, citation = download(values.data, values.subjects, values.out, mirror=values.mirror)
    print(f"{citation}\nReady to use with --data={path}")
