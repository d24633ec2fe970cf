"""Layouts of data. Those of recordings are in the table below, and the others in `segmented`."""

from pathlib import Path

from sparsejax.data.corpora.base import Corpus
from sparsejax.data.corpora.bids import Bids
from sparsejax.data.corpora.chbmit import ChbMit
from sparsejax.data.corpora.helsinki import Helsinki
from sparsejax.data.corpora.seizeit import SeizeIt
from sparsejax.data.corpora.siena import Siena
from sparsejax.data.corpora.temple import Temple

CORPORA = (
    ChbMit(),
    Bids(),
    Siena(),
    Temple(),
    SeizeIt(),
    Helsinki(),
    Corpus(),
)
"""Tried in order for each recording. The last claims whatever is left."""


def corpus_of(path: Path) -> Corpus:
    """The corpus that a recording belongs to."""
    return next(corpus for corpus in CORPORA if corpus.claims(path))
