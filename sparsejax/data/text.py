"""Text as people and spreadsheets save it, in any encoding, delimiter and number style."""

import codecs
import csv
import functools
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from sparsejax.data import limits
from sparsejax.errors import InputError

MISSING = ("", "n/a", "na", "nan", "none", "null", "-")
"""What a cell without a value holds, in lower case."""

TOTALS = ("total", "totals", "sum", "mean", "average")
"""What a spreadsheet calls a last row that sums up the others."""

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {0xDC00 + n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 256)}
_PLAIN = {0xFEE0 + n: n for n in range(33, 127)} | {0x2212: ord("-")}  # Full width, and minus.
_PLAIN |= dict.fromkeys((0xA0, 0x2009, 0x202F, 0x3000), ord(" "))
_COMMENT = re.compile(r"#+( |$)|```")
_LINE_END = re.compile("\r*\n|[\r\x85\u2028\u2029]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
_QUOTED = re.compile(r'"[^"]*"')
_NUMERIC = re.compile(r"[+-]?[\d.,]*\d[\d.,]*(e[+-]?\d+)?", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(\1\d{3})*(?P<rest>(?!\1)[.,]\d*)?")
_ONE_COLUMN = re.compile(r"[+-]?\d+(,\d+)?(e[+-]?\d+)?", re.IGNORECASE)


def decode_bytes(raw: bytes) -> str:
    """UTF-8, with any bytes that are not valid in it read in the Western code page."""
    text = raw.decode("utf-8", "surrogateescape")
    return text if text.isascii() else text.translate(_WESTERN)


def decode_lines(raw: bytes, where: object) -> list[str]:
    """The lines of a text file, whatever its encoding and line endings."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if encoding is None and abs(even - odd) > len(head) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = raw.decode(encoding) if encoding else decode_bytes(raw.removeprefix(codecs.BOM_UTF8))
    except UnicodeDecodeError as error:
        raise InputError(
            f"{where}, byte {error.start}: not valid {encoding}: save it again as UTF-8"
        ) from None
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        line = len(_LINE_END.findall(text, 0, text.index("\0"))) + 1
        raise InputError(f"{where}: is binary, with a NUL in line {line}: save it as plain text")
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
        text = text.translate(_PLAIN)
    return _LINE_END.split(text)


def read_lines(path: Path) -> list[str]:
    """The lines of the text file at `path`."""
    limits.check_size(str(path), path.stat().st_size, limits.TEXT_BYTES, "split it")
    return decode_lines(path.read_bytes(), path)


def heading(cell: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", cell.casefold())


def is_number(cell: str) -> bool:
    """Whether a cell holds a number in any style, NaN and infinity included."""
    special = cell.lower().lstrip("+-") in ("nan", "inf", "infinity")
    return special or bool(_NUMERIC.fullmatch(cell) or _GROUPED.fullmatch(cell))


class Row(NamedTuple):
    """The trimmed cells of one line, without the empty ones at its end."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """The cell in a column, which is empty beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


class Sheet:
    """Delimited text. Iterating gives the rows that are neither blank nor `# comments`.

    Attributes:
        delimiter: What separates the cells; a space stands for any run of white space.

    Args:
        first_line: The number of the first of `lines`; 0 for a header that the file lacks.
    """

    def __init__(
        self, lines: Sequence[str], where: object, delimiter: str | None = None, first_line: int = 1
    ) -> None:
        self.where, self._shift = where, first_line - 1
        self.lines = list(lines)
        if declared := re.fullmatch(r'"?sep=(.)"?', self.lines[0].strip(" "), re.IGNORECASE):
            self.lines[0], delimiter = "", declared[1]
        comments = {n: line for n, line in enumerate(self.lines) if _COMMENT.match(line)}
        for number in comments:
            self.lines[number] = ""
        self.delimiter = delimiter or _find_delimiter(self.lines)
        # NumPy and others write the header as a comment just above the numbers.
        first = next(iter(self), None)
        above = first.line - 1 - first_line if first else -1
        if first and above in comments and any(map(is_number, first.cells)):
            header = comments[above].lstrip("# ")
            if len(header.split(self.delimiter)) == len(first.cells) > 1:
                self.lines[above] = header

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls(read_lines(path), path)

    def __iter__(self) -> Iterator[Row]:
        spaced = self.delimiter == " "
        lines = (" ".join(line.split()) if spaced else line for line in self.lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = 1
        try:
            for raw in reader:
                if reader.line_num > line and any(self.delimiter in cell for cell in raw):
                    raise self.error(line, "a quotation mark is not closed")
                cells = [cell.strip() for cell in raw]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield Row(line + self._shift, cells)
                line = reader.line_num + 1
        except csv.Error as error:
            raise self.error(line, f"cannot be split into cells ({error})") from None

    def error(self, line: int, cause: str, column: int | None = None) -> InputError:
        """An error that names the file, the place and the cause."""
        place = f"line {line}" if column is None else f"line {line}, column {column + 1}"
        return InputError(f"{self.where}, {place}: {cause}")

    def number(self, cell: str, line: int, column: int | None = None) -> float:
        """One finite number."""
        if not is_number(cell):
            found = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
            raise self.error(line, f"{found}: correct or remove it", column)
        plain = cell
        if _EITHER_WAY.fullmatch(cell):
            if self.decimal_mark is None:
                cause = f"{cell!r} may be a decimal or thousands: save without thousands separators"
                raise self.error(line, cause, column)
            if self.decimal_mark not in cell:
                plain = re.sub("[.,]", "", cell)
        elif grouped := _GROUPED.fullmatch(cell):
            plain = cell.replace(grouped[1], "")
        try:
            value = float(plain.replace(",", "."))
        except ValueError:
            raise self.error(line, f"{cell[:40]!r} is not a number: correct it", column) from None
        if not np.isfinite(value):
            raise self.error(line, f"{cell[:40]!r} is not finite: correct or remove it", column)
        return value

    def numbers(self, row: Row, columns: Sequence[int] | None = None) -> np.ndarray:
        """The finite numbers in some columns of a row; by default in all."""
        columns = range(len(row.cells)) if columns is None else columns
        cells = [row.cells[column] for column in columns]
        if self.decimal_mark == "." and "_" not in "".join(cells):
            try:
                values = np.array(cells, float)
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        return np.array([self.number(row.cells[column], row.line, column) for column in columns])

    @functools.cached_property
    def decimal_mark(self) -> str | None:
        """The mark that makes `1,234` or `1.234` a decimal here; None if that is left open."""
        cells = itertools.islice((cell for row in self for cell in row.cells), 50_000)
        numeric = [cell for cell in cells if _NUMERIC.fullmatch(cell)]
        doubtful = [cell for cell in numeric if _EITHER_WAY.fullmatch(cell)]
        marks = {_sure_mark(cell) for cell in numeric} - {None}
        if len(marks) == 1:
            return marks.pop()
        if not doubtful:
            return "."
        # Thousands separators touch only the large values of a column of whole numbers.
        mostly_whole = len(doubtful) < 0.9 * len(numeric)
        if "," in doubtful[0]:
            return None if mostly_whole else ","
        large = any(cell.lstrip("+-").isdigit() and len(cell.lstrip("+-")) > 3 for cell in numeric)
        suspect = len(doubtful) < len(numeric) / 2 and len(numeric) > 100 and not large
        return None if suspect else "."


def _sure_mark(cell: str) -> str | None:
    if _EITHER_WAY.fullmatch(cell):
        return None
    if grouped := _GROUPED.fullmatch(cell):
        return "," if grouped[1] == "." else "."
    return "," if "," in cell else "." if "." in cell else None


def _find_delimiter(lines: Sequence[str]) -> str:
    filled = (line for line in lines if line.strip())
    sample = [_QUOTED.sub("q", line).strip(" ") for line in itertools.islice(filled, 200)]
    # A title may hold any punctuation, so only the lines that hold a number have a say.
    numeric = r"(^|[\t;|, ])[+-]?[\d.:]*\d *s?($|[\t;|, ])|^q[\t;|,]q"
    body = [line for line in sample if re.search(numeric, line)] or sample
    for delimiter in "\t;|,":
        # The last line breaks a tie, as the first may still be a title.
        if body and 2 * sum(delimiter in line for line in [*body, body[-1]]) > len(body) + 1:
            spaced = delimiter == "," and all(re.search(r"\d,\d+ +-?\d+,\d", line) for line in body)
            return " " if spaced else delimiter
    return " "


def is_decimal_column(lines: Sequence[str]) -> bool:
    """Whether lines such as `-12,5` are one column with decimal commas rather than two columns."""
    filled = [text for line in lines if (text := line.strip())]
    first = next((n for n, line in enumerate(filled) if _ONE_COLUMN.fullmatch(line)), len(filled))
    body = filled[first:]
    fitting = [line for line in body if _ONE_COLUMN.fullmatch(line)]
    if len(fitting) <= 0.95 * len(body) or not any("," in line for line in body):
        return False
    if any("," not in line for line in fitting):
        return True
    two_names = first > 0 and re.fullmatch(r"[^,]+,[^, ][^,]*", filled[first - 1])
    steps = set(np.diff([float(line.split(",")[0]) for line in fitting[:200]]))
    return not two_names and steps != {1}
