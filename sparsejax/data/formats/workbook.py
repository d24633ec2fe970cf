"""Excel and OpenDocument workbooks, read by python-calamine and handed on as lines of text."""

import datetime
import io
import re
import zipfile

import numpy as np

from sparsejax.data import limits
from sparsejax.data.notes import one_line, some
from sparsejax.errors import InputError

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")

_OLD_FORMAT = b"\xd0\xcf\x11\xe0"
_REFERENCE = re.compile(rb"""\br=["']([A-Za-z]{0,3})(\d{1,9})["']""")
_SHARED_CELL = re.compile(rb"""\bt=["']s["']""")
_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c\b[^>]*\bt=)"e"')
_UNCALCULATED = re.compile(
    rb'(<c r="\w+")(?![^>]*t="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def is_workbook(name: str, start: bytes) -> bool:
    """Whether a file is a workbook. Some exporters give plain text the suffix `.xls`."""
    return start.startswith((b"PK\3\4", _OLD_FORMAT)) or name.lower().endswith((".xlsx", ".ods"))


def read_workbook(raw: bytes, where: object, only: str | None = None) -> dict[str, list[str]]:
    """The lines of each sheet that is not empty, or of `only` that sheet, with tabs between cells.

    A line's number is its row's. Excel's times and dates are written as ISO text, so that they are
    never mistaken for the fractions of a day that it stores.
    """
    from python_calamine import CalamineWorkbook

    try:
        checked = raw if raw.startswith(_OLD_FORMAT) else _checked(raw, where)
        with CalamineWorkbook.from_filelike(io.BytesIO(checked)) as book:
            names = [x for x in book.sheet_names if only is None or x.casefold() == only.casefold()]
            if not names:
                choices = some(map(repr, book.sheet_names), 20)
                raise InputError(f"{where}: has no sheet {only!r}: choose from {choices}")
            sheets: dict[str, list[str]] = {}
            cells = 0
            for name in names:
                sheet = book.get_sheet_by_name(name)
                cells += (sheet.end[0] + 1) * (sheet.end[1] + 1) if sheet.end else 0
                _check_cells(where, cells)
                rows = sheet.to_python(skip_empty_area=False)
                margin = sheet.start[1] if sheet.start else 0
                lines = ["".join(f"{_as_text(cell)}\t" for cell in row[margin:]) for row in rows]
                sheets |= {name: lines} if any(map(str.strip, lines)) else {}
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine's Rust code is no `Exception`.
        cause = "it may have a password" if b"E\0n\0c\0r\0y\0p\0t" in raw else one_line(error)
        raise InputError(f"{where}: is no readable workbook ({cause}): save it again") from None
    return sheets


def _checked(raw: bytes, where: object) -> bytes:
    """A zipped workbook that is within the limits, with its cells of unknown value made visible."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        size = sum(info.file_size for info in archive.infolist())
        limits.check_size(f"{where}, unpacked,", size, limits.TEXT_BYTES, "split it")
        copy, longest, references = io.BytesIO(), 0, 0
        # Python checks each member against its stated size, so the copy holds no more than that.
        with zipfile.ZipFile(copy, "w") as mended:
            for name in dict.fromkeys(archive.namelist()):
                content = archive.read(name)
                if name.endswith(".bin") and "worksheets" in name:
                    raise InputError(f"{where}: binary workbooks are not read: save it as .xlsx")
                if b"sheetData" in content:
                    _check_cells(where, _extent(content))
                    # calamine gives these as empty cells, which would say that there is no seizure.
                    content = _ERROR_CELL.sub(rb'\1"str"', content)
                    content = _UNCALCULATED.sub(rb'\1 t="str"><v>#NO VALUE SAVED</v></c>', content)
                    references += len(_SHARED_CELL.findall(content))
                elif name.endswith("sharedStrings.xml"):
                    longest = max(map(len, re.split(rb"</(?:\w+:)?si>", content)))
                elif name == "content.xml":
                    cells, text = _repeated_extent(content)
                    _check_cells(where, cells)
                    size += text
                mended.writestr(name, content)
    # A text that many cells share is stored once, but copied for each.
    limits.check_size(
        f"{where}, unpacked,", size + longest * references, limits.TEXT_BYTES, "split it"
    )
    return copy.getvalue()


def _extent(sheet: bytes) -> int:
    """The cells up to the farthest one, for all of which calamine takes memory."""
    rows = columns = 0
    for match in re.finditer(rb"<(?:\w+:)?c\s([^>]*[^>/])>", sheet):
        if place := _REFERENCE.search(match[1]):
            letters = enumerate(reversed(place[1].upper()))
            columns = max(columns, sum((letter - 64) * 26**n for n, letter in letters))
            rows = max(rows, int(place[2]))
    return rows * columns


def _repeated_extent(content: bytes) -> tuple[int, int]:
    """The cells and bytes of an OpenDocument table, in which any row or cell may be repeated."""

    def repeats(element: bytes, what: bytes) -> int:
        stated = re.match(rb"[^>]*number-%b-repeated=.(\d{1,18})" % what, element)
        return int(stated[1]) if stated else 1

    cells = size = 0
    for table in re.split(rb"<table:table\s", content):
        top = height = width = 0
        for row in re.split(rb"<table:table-row(?=[\s>/])", table)[1:]:
            top, left = top + (copies := repeats(row, b"rows")), 0
            for cell in re.split(rb"<table:(?:covered-)?table-cell", row)[1:]:
                left += (across := repeats(cell, b"columns"))
                if b"value" in cell or b"formula" in cell:
                    height, width = top, max(width, left)
                    size += len(cell) * (copies * across - 1)
        cells += height * width
    return cells, size


def _check_cells(where: object, cells: int) -> None:
    if cells > limits.WORKBOOK_CELLS:
        raise InputError(
            f"{where}: spans {cells:,} cells, and the limit is {limits.WORKBOOK_CELLS:,}: delete"
            " any stray cell far from the table, or save it as CSV"
        )


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.date) and cell.year <= 1900:
        # A time of over 24 hours, under a format without brackets, comes as a day in 1900.
        moment = (
            cell
            if isinstance(cell, datetime.datetime)
            else datetime.datetime.combine(cell, datetime.time())
        )
        cell = moment - datetime.datetime(1899, 12, 31)
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds()), 3), 60)
        sign = "-" * (cell.days < 0)
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(
            ".000"
        )
    if isinstance(cell, float):
        text = np.format_float_positional(cell, trim="-")
        # As text, `1.234` could be thousands.
        return text + "0" * bool(re.search(r"\.\d{3}$", text))
    if isinstance(cell, str) and (text := " ".join(cell.split())):
        return '"' + text.replace('"', '""') + '"'
    return str(cell).strip()
