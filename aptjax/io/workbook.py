"""The rows of an Excel sheet: .xlsx through openpyxl, and the older .xls through xlrd.

Both libraries trust the file, so `check_xlsx` and `check_xls` look at it first. A `ValueError`
from those means damage, and is reported like the libraries' own errors.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import IO, Any

from aptjax.errors import DataError, option, quote, unknown
from aptjax.io.cells import Row, Stored, is_number
from aptjax.io.options import MAX_CELLS, MAX_LINES, MAX_UNPACKED_BYTES, check_size, listing
from aptjax.io.source import tidy

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ROW_NUMBER = re.compile(rb"""<(?:\w{1,9}:)?row\s(?:[^<>]{0,500}?\s)?r=["'](\d{1,18})""")
_CELL = re.compile(rb"<(?:\w{1,9}:)?c[\s/>]")
_PIECE = 2**20

# Each sheet's name, whether it is visible, and a function that yields its rows.
_Sheets = dict[str, tuple[bool, Callable[[], Iterable[Iterable[object]]]]]


def is_workbook(content: bytes) -> bool:
    """Whether the content is a workbook, whatever the file is called."""
    return content.startswith((_ZIP, _COMPOUND_FILE))


def sheet_rows(content: bytes, sheet: str | int | None, notes: list[str]) -> list[Row]:
    """The filled rows of the chosen sheet, or of the only visible one that holds numbers."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it could not write back.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = _xlsx(content) if content.startswith(_ZIP) else _xls(content)
            name, rows = _choose(sheets, sheet)
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:  # on a damaged file these libraries raise errors of every type
        raise DataError(
            f"The file cannot be read as an Excel workbook ({quote(str(error))}). If it is "
            "damaged, has a password or is in another format, save it again as .xlsx or CSV."
        ) from error
    if len(sheets) > 1:
        notes.append(f"sheet {quote(name)}")
    width = max((len(row.cells) for row in rows), default=0)
    check_size(width * len(rows), MAX_CELLS, "cells")
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _choose(sheets: _Sheets, wanted: str | int | None) -> tuple[str, list[Row]]:
    if wanted is not None:
        names = {str(position): name for position, name in enumerate(sheets, 1)}
        if isinstance(wanted, str):
            names |= {name.strip().casefold(): name for name in sheets}
        if (name := names.get(str(wanted).strip().casefold())) is None:
            raise DataError(unknown("sheet", wanted, [quote(name)[1:-1] for name in sheets]))
        return name, list(_rows(sheets[name][1]()))
    filled = [
        name
        for name, (visible, values) in sheets.items()
        if visible and any(any(map(is_number, row.cells)) for row in _rows(values()))
    ]
    if not filled:
        raise DataError("No visible sheet of the workbook holds numbers.")
    if len(filled) > 1:
        raise DataError(
            f"Several sheets hold numbers: {listing([quote(name) for name in filled])}. "
            f"Choose one, as in {option('sheet', filled[0])}."
        )
    return filled[0], list(_rows(sheets[filled[0]][1]()))


def _rows(values: Iterable[Iterable[object]]) -> Iterator[Row]:
    total = 0
    for line, row in enumerate(values, 1):
        cells = [_text(value) for value in row]
        total += len(cells)
        check_size(total, MAX_CELLS, "cells")
        check_size(line, MAX_LINES, "lines")
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return tidy(str(value)).strip()


def _xlsx(content: bytes) -> _Sheets:
    import openpyxl
    from openpyxl.utils.escape import unescape

    check_xlsx(content)
    load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
    written = load(io.BytesIO(content))
    if not written.worksheets:  # as openpyxl finds in Excel's Strict Open XML format
        raise ValueError("no ordinary worksheet")

    def value(cell: Any, result: Any) -> object:
        if result.value is None and result.data_type == "n":
            return getattr(cell.value, "text", cell.value)  # an array formula is an object
        # Excel writes a carriage return as _x000D_, and openpyxl leaves it so.
        return unescape(result.value) if isinstance(result.value, str) else result.value

    def cells(sheet: Any) -> Iterator[Any]:
        sheet.reset_dimensions()  # some programs record a size that leaves rows out
        return sheet.iter_rows()

    def values(name: str) -> Iterator[list[object]]:
        # A formula that was never calculated has no value. It must stay a bad cell, not become
        # an empty row, so formulas are read beside their results, from the first one on.
        results = None
        for done, row in enumerate(cells(written[name])):
            if results is None and any(cell.data_type == "f" for cell in row):
                results = cells(load(io.BytesIO(content), data_only=True)[name])
                for _ in range(done):
                    next(results)
            pairs = zip(row, next(results) if results else row, strict=True)
            yield [value(cell, result) for cell, result in pairs]

    return {
        sheet.title: (sheet.sheet_state == "visible", partial(values, sheet.title))
        for sheet in written.worksheets
    }


def _xls(content: bytes) -> _Sheets:
    import xlrd

    check_xls(content)
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> object:
        # xlrd gives dates, errors and truth values as plain numbers.
        if cell.ctype == xlrd.XL_CELL_DATE:
            try:
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            except OverflowError:  # a serial number, say, in a cell with a date's format
                return "#VALUE!"
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def values(sheet: Any) -> Iterator[Iterable[object]]:
        return (map(value, row) for row in sheet.get_rows())

    return {sheet.name: (not sheet.visibility, partial(values, sheet)) for sheet in book.sheets()}


def check_xlsx(content: bytes) -> None:
    """Refuse an archive that is too large, is damaged, or holds no workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        unpacked = sum(member.file_size for member in members)
        check_size(unpacked, MAX_UNPACKED_BYTES, "bytes once unpacked")
        if "[Content_Types].xml" not in archive.namelist():
            raise DataError(
                "The file is a zip archive or an OpenDocument spreadsheet, not an Excel "
                "workbook. Unpack it, or save it as .xlsx or CSV."
            )
        cells = 0
        for member in members:
            # Only these two can be unpacked a piece at a time, and Excel allows no others.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("an unusual kind of compression")
            # Reading to the end proves the recorded size, by the checksum.
            with archive.open(member) as stream:
                last = 0
                for piece in _pieces(stream):
                    if "worksheets/" in member.filename:
                        check_size(cells := cells + len(_CELL.findall(piece)), MAX_CELLS, "cells")
                        last = _last_row(piece, last)


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """The stream, cut between XML tags."""
    begun = b""
    while piece := stream.read(_PIECE):
        head, bracket, tail = (begun + piece).rpartition(b">")
        yield head + bracket
        begun = tail[-1000:]


def _last_row(xml: bytes, last: int) -> int:
    for number in map(int, _ROW_NUMBER.findall(xml)):
        if number <= last:  # openpyxl would leave this row out without a word
            raise ValueError(f"row {number} comes after row {last}")
        last = number
    check_size(last, MAX_LINES, "lines")
    return last


def check_xls(content: bytes) -> None:
    """Refuse a chain of short sectors that runs in a circle, which xlrd would follow for ever."""
    from xlrd.compdoc import CompDoc

    document = CompDoc(content, logfile=io.StringIO())
    following, seen = document.SSAT, set()
    for entry in document.dirlist:
        if entry.name.lower() in ("workbook", "book") and (
            entry.tot_size < document.min_size_std_stream
        ):
            sector = entry.first_SID
            while 0 <= sector < len(following):
                if sector in seen:
                    raise ValueError("its sectors run in a circle")
                seen.add(sector)
                sector = following[sector]
