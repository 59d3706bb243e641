"""The rows of a sheet: .xlsx through openpyxl, the older .xls through xlrd, or `opendocument`.

The libraries trust the file, so `check_xlsx` and `check_xls` look at it first. A `ValueError`
from those means damage, and is reported like the libraries' own errors.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from datetime import time, timedelta
from functools import cache, partial
from typing import IO, Any

from aptjax.errors import DataError, option, quote, unknown
from aptjax.io import opendocument
from aptjax.io.cells import Row, Uncalculated, is_datum, is_number, text_of
from aptjax.io.options import MAX_CELLS, MAX_LINES, MAX_UNPACKED_BYTES, check_size, listing

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ROW_NUMBER = re.compile(rb"""<(?:\w{1,9}:)?row\s(?:[^<>]{0,500}?\s)?r=["'](\d{1,18})""")
_CELL = re.compile(rb"<(?:\w{1,9}:)?c[\s/>]")
_AWAITS_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")
_PIECE = 2**20

# Each sheet's name, whether it is visible, and a function that yields its rows.
_Sheets = dict[str, tuple[bool, Callable[[], Iterable[Iterable[object]]]]]


def is_workbook(content: object) -> bool:
    """Whether the content is a workbook, whatever the file is called."""
    return isinstance(content, bytes) and content.startswith((_ZIP, _COMPOUND_FILE))


def sheet_rows(content: bytes, sheet: str | int | None, notes: list[str]) -> list[Row]:
    """The filled rows of the chosen sheet, or of the only visible one that holds numbers."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it could not write back.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = _archive(content) if content.startswith(_ZIP) else _xls(content)
            name, rows = _choose(sheets, sheet)
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:  # on a damaged file these libraries raise errors of every type
        raise DataError(
            f"The file cannot be read as a workbook ({quote(str(error))}). If it is "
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

    def holding(test: Callable[[str], bool]) -> list[str]:
        return [
            name
            for name, (visible, values) in sheets.items()
            if visible and any(any(map(test, row.cells)) for row in _rows(values()))
        ]

    def is_saved_number(cell: str) -> bool:
        return is_number(cell) and not isinstance(cell, Uncalculated)

    # A cover sheet often has a date or a formula, so those count only where there are no numbers.
    filled = holding(is_saved_number) or holding(is_datum)
    if not filled:
        raise DataError("No visible sheet of the workbook holds numbers or dates.")
    if len(filled) > 1:
        raise DataError(
            f"Several sheets hold numbers: {listing([quote(name) for name in filled])}. "
            f"Choose one, as in {option('sheet', filled[0])}."
        )
    return filled[0], list(_rows(sheets[filled[0]][1]()))


def _rows(values: Iterable[Iterable[object]]) -> Iterator[Row]:
    total = 0
    for line, row in enumerate(values, 1):
        cells = [text_of(value) for value in row]
        total += len(cells)
        check_size(total, MAX_CELLS, "cells")
        check_size(line, MAX_LINES, "lines")
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _archive(content: bytes) -> _Sheets:
    check_xlsx(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names:
            # openpyxl reports this flag as set wherever it is absent, so the XML is asked.
            settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
            return _xlsx(content, awaits_calculation=bool(_AWAITS_CALCULATION.search(settings)))
        if "content.xml" in names:
            with archive.open("content.xml") as stream:
                return opendocument.sheets(content, stream)
    raise DataError("The file is a zip archive, and not a workbook. Unpack it.")


def _xlsx(content: bytes, *, awaits_calculation: bool) -> _Sheets:
    import openpyxl
    from openpyxl.utils.escape import unescape

    load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
    written = load(io.BytesIO(content))
    if not written.worksheets:  # as openpyxl finds in Excel's Strict Open XML format
        raise ValueError("no ordinary worksheet")

    def cells(sheet: Any) -> Iterator[Any]:
        sheet.reset_dimensions()  # some programs record a size that leaves rows out
        return sheet.iter_rows()

    def pairs(name: str) -> Iterator[Iterable[tuple[Any, Any]]]:
        """Each cell as written, and its saved result. Results are loaded at the first formula."""
        results = None
        for done, row in enumerate(cells(written[name])):
            if results is None and any(cell.data_type == "f" for cell in row):
                results = cells(load(io.BytesIO(content), data_only=True)[name])
                for _ in range(done):
                    next(results)
            yield zip(row, next(results) if results else row, strict=True)

    @cache
    def calculated(name: str) -> set[int]:
        """The columns in which some formula has a result other than zero."""
        formulas = (pair for row in pairs(name) for pair in row if pair[0].data_type == "f")
        return {cell.column for cell, result in formulas if not _is_zero(result)}

    def value(name: str, cell: Any, result: Any) -> object:
        # Programs that cannot calculate save no result, or else zeros and a request to calculate.
        if cell.data_type == "f" and (
            (result.value is None and result.data_type == "n")
            or (awaits_calculation and _is_zero(result) and cell.column not in calculated(name))
        ):
            # An array formula is an object.
            return Uncalculated(str(getattr(cell.value, "text", cell.value)))
        # Excel writes a carriage return as _x000D_, and openpyxl leaves it so.
        return unescape(result.value) if isinstance(result.value, str) else result.value

    def values(name: str) -> Iterator[list[object]]:
        return ([value(name, *pair) for pair in row] for row in pairs(name))

    return {
        sheet.title: (sheet.sheet_state == "visible", partial(values, sheet.title))
        for sheet in written.worksheets
    }


def _is_zero(result: Any) -> bool:
    """In a date's or a duration's format, zero arrives as midnight or as no time."""
    return result.value in (0, time(0), timedelta(0))


def _xls(content: bytes) -> _Sheets:
    import xlrd

    check_xls(content)
    load = partial(
        xlrd.open_workbook, file_contents=content, logfile=io.StringIO(), ragged_rows=True
    )
    book = load()

    @cache
    def styled() -> Any:
        return load(formatting_info=True)

    def counts_hours(sheet: Any, row: int, position: int) -> bool:
        style = styled().xf_list[styled().sheet_by_index(sheet.number).cell_xf_index(row, position)]
        return bool(re.search(r"(?i)\[[hms]+\]", styled().format_map[style.format_key].format_str))

    def value(sheet: Any, row: int, position: int) -> object:
        # xlrd gives dates, durations, errors and truth values as plain numbers.
        cell = sheet.cell(row, position)
        if cell.ctype == xlrd.XL_CELL_DATE:
            try:
                # Formats are slow to read, and no duration lasts from 1900 to a recent date.
                if cell.value < 30_000 and counts_hours(sheet, row, position):
                    return timedelta(milliseconds=round(cell.value * 86_400_000))
                if 0 <= cell.value < 1:
                    return xlrd.xldate_as_datetime(cell.value, book.datemode).time()
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            except OverflowError:  # a serial number, say, in a cell with a date's format
                return "#VALUE!"
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def values(sheet: Any) -> Iterator[Iterable[object]]:
        for row in range(sheet.nrows):
            yield [value(sheet, row, position) for position in range(sheet.row_len(row))]

    return {sheet.name: (not sheet.visibility, partial(values, sheet)) for sheet in book.sheets()}


def check_xlsx(content: bytes) -> None:
    """Refuse an archive that is too large or is damaged."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        unpacked = sum(member.file_size for member in members)
        check_size(unpacked, MAX_UNPACKED_BYTES, "bytes once unpacked")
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
