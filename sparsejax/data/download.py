"""Which corpus the names given to `sparsejax download` stand for."""

from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.corpora import CORPORA
from sparsejax.data.corpora.bonn import BONN_CITATION, download_bonn
from sparsejax.data.entries import PathLike
from sparsejax.data.text import heading
from sparsejax.errors import InputError

_CHOICES = "either --data=bonn, or subjects of one corpus as --data=chb01,chb05 or --data=PN00,PN05"


def download(
    names: Sequence[str], subjects: Sequence[str], folder: PathLike | None, *, mirror: str | None
) -> tuple[Path, str]:
    """Fetch `bonn`, some subjects, or a corpus with `subjects`; give a path and citation."""
    wanted = [name.strip().lower() for name in names]
    if wanted == ["bonn"] and not subjects:
        return download_bonn(folder, mirror=mirror), BONN_CITATION
    named = [corpus for corpus in CORPORA if heading(corpus.name) in map(heading, wanted)]
    people = [*subjects, *(x for x in wanted if not named or heading(x) != heading(named[0].name))]
    offering = (c for c in CORPORA if all(c.offers(name.strip().lower()) for name in people))
    corpus = next(iter(named), None) or next(offering, None)
    if corpus is None or (corpus.citation and not people) or "bonn" in wanted:
        raise InputError(f"say what to fetch: {_CHOICES}")
    return corpus.download(people, folder, mirror), corpus.citation
