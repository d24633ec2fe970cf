"""Tables for a paper, in LaTeX that needs no package. Users' text is never read as markup."""

import os
import re
import unicodedata
from collections.abc import Sequence

from sparsejax.files import atomic_path

_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # At the start of a row these would be read as options of the line break before it.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "−": "$-$",
}


def escape(text: str) -> str:
    """Text that LaTeX prints as it is, on one line."""
    visible = "".join(" " if unicodedata.category(c)[0] in "CZ" else c for c in text)
    escaped = "".join(_ESCAPES.get(character, character) for character in visible)
    # Pairs of these would become a dash or a quotation mark.
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)


def write_latex(
    path: str | os.PathLike[str],
    header: Sequence[str],
    blocks: Sequence[Sequence[Sequence[str]]],
    text_columns: int,
    notes: Sequence[str],
) -> None:
    """Write one `tabular` atomically, to be brought into a document by `\\input`.

    Args:
        path: The file to write.
        header: The title of each column.
        blocks: Lists of rows, with a rule between one list and the next.
        text_columns: How many of the first columns are flush left.
        notes: Short lines under the table, for what must not be parted from its figures.
    """

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(escape, cells)) + r" \\"

    columns = "l" * text_columns + "r" * (len(header) - text_columns)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", line(header), r"\hline"]
    for block in blocks:
        lines += [*map(line, block), r"\hline"]
    lines += [
        rf"\multicolumn{{{len(header)}}}{{l}}{{\footnotesize {escape(note)}}} \\" for note in notes
    ]
    with atomic_path(path) as draft:
        draft.write_text("\n".join([*lines, r"\end{tabular}", ""]), "utf-8", "replace")
