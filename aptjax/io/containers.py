"""What openpyxl and xlrd take on trust, checked before they open a workbook.

A `ValueError` here means damage, and `workbook` words it as it does those libraries' errors.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO

from aptjax.errors import DataError
from aptjax.io.options import MAX_CELLS, MAX_LINES, MAX_UNPACKED_BYTES, check_size

_ROW_NUMBER = re.compile(rb"""<(?:\w{1,9}:)?row\s(?:[^<>]{0,500}?\s)?r=["'](\d{1,18})""")
_CELL = re.compile(rb"<(?:\w{1,9}:)?c[\s/>]")
_PIECE = 2**20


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
