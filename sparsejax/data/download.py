"""Which corpus the names given to `sparsejax download` stand for."""

from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.corpora.bonn import BONN_CITATION, download_bonn
from sparsejax.data.corpora.chbmit import CHBMIT_CITATION, download_chbmit
from sparsejax.data.entries import PathLike
from sparsejax.errors import InputError


def download(
    names: Sequence[str], subjects: Sequence[str], folder: PathLike | None, *, mirror: str | None
) -> tuple[Path, str]:
    """Fetch `bonn`, some CHB-MIT cases, or `chbmit` with `subjects`; return a path and citation."""
    wanted = [name.strip().lower() for name in names]
    if wanted == ["bonn"] and not subjects:
        return download_bonn(folder, mirror=mirror), BONN_CITATION
    cases = [*subjects, *(name for name in wanted if name not in ("chbmit", "chb-mit"))]
    if not cases or "bonn" in wanted:
        raise InputError("say what to fetch: either --data=bonn, or subjects as --data=chb01,chb05")
    return download_chbmit(cases, folder, mirror=mirror), CHBMIT_CITATION
