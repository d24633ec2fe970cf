"""Whether a file that is named after a recording, but is not read, may hold its seizures."""

import re
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.entries import first_bytes, is_pointer
from sparsejax.data.formats.workbook import WORKBOOK_SUFFIXES
from sparsejax.data.marks import Role, meaning_of
from sparsejax.data.text import decode_lines
from sparsejax.data.vocabulary import END_WORDS, START_WORDS, is_seizure, words
from sparsejax.errors import InputError

CORPUS_COPIES = (".seizures", ".lbl", ".lbl_bi")
"""Files whose seizures are also in the summaries of CHB-MIT or the tables of Temple."""

# Pictures, video, checksums, copies, programs, and the settings that amplifiers save.
_NO_MARKS = re.compile(
    r"\.(png|jpe?g|gif|svg|tiff?|bmp|mp[34g]|mpeg|avi|mov|mkv|wmv|m2t|wav|md5|sha\d*|zip|gz|bak|part"
    r"|py|ipynb|m|sh|html|21e|11d|pnt|bft|cn\d|egf|vf2|trd|reg|ptn|dp[ao]|rs3|ce[fo]|ccf|seg|elp|sfp)"
)
_BIDS_SIDECAR = re.compile(r"sub-.*_(i?eeg|events|channels|coordsystem|electrodes|physio)\.json")
_HEAD_BYTES = 1 << 20
# Times and flags take a few columns, and a signal takes many values.
_MOST_COLUMNS, _MOST_LINES, _MOST_CODES = 4, 1000, 12


def may_hold_seizures(path: Path) -> bool:
    """True of a binary file, of text that mentions a seizure, and of a few columns of numbers."""
    name = path.name.casefold()
    if _NO_MARKS.fullmatch(path.suffix.casefold()) or _BIDS_SIDECAR.fullmatch(name):
        return False
    if path.suffix.casefold() in (*CORPUS_COPIES, *WORKBOOK_SUFFIXES):
        return True
    raw = first_bytes(path, _HEAD_BYTES)
    try:
        lines = decode_lines(raw, path)
    except InputError:
        return True
    binary = raw.startswith(b"%PDF") or re.search("[\x01-\x08]", "".join(lines[:20]))
    return bool(binary) or is_pointer(path) or may_list_seizures(lines)


def may_list_seizures(lines: Sequence[str]) -> bool:
    """Whether text has numbers and a word for a seizure, or is a few columns of numbers."""
    lines = [line for line in lines if line.strip()]
    text = "\n".join(lines)
    # Each of these pieces is a line of prose, a cell, or a field of XML or JSON.
    pieces = {piece.strip()[:200] for piece in re.split(r'[\n<>"\t]', re.sub(r"\d+", "0", text))}
    if re.search(r"\d", text) and any(
        is_seizure(piece)
        or (meaning_of(piece).role is not Role.OTHER and not meaning_of(piece).generic)
        for piece in pieces
    ):
        return True
    fields = {word for piece in pieces if len(words(piece)) <= 3 for word in words(piece)}
    if fields & START_WORDS and fields & END_WORDS:
        return True
    rows = [re.findall(r"\d[\d.:]*", line) for line in lines[1:] or lines]
    numeric = [
        row
        for line, row in zip(lines[1:] or lines, rows, strict=True)
        if row and len(words(line)) <= 2
    ]
    if not rows or len(numeric) < 0.9 * len(rows) or any("=" in line for line in lines):
        return False
    few_codes = len({row[-1] for row in numeric[:-1]}) <= _MOST_CODES
    narrow = all(len(row) <= _MOST_COLUMNS for row in numeric) and len(rows) <= _MOST_LINES
    return few_codes or narrow
