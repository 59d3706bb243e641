"""The sheets of an OpenDocument spreadsheet, through python-calamine.

One tag can stand for a million rows, and calamine writes them all out, so the XML is measured
first. That pass also finds the errors and uncalculated formulas, which calamine gives as empty.
"""

import io
import re
from collections.abc import Callable, Iterable
from datetime import timedelta
from functools import partial
from typing import IO, Any
from xml.parsers import expat

from aptjax.io.cells import Uncalculated
from aptjax.io.options import MAX_CELLS, MAX_COLUMNS, MAX_LINES, MAX_UNPACKED_BYTES, check_size

_CELLS = ("table:table-cell", "table:covered-table-cell")
_DURATION = re.compile(r"P(?:(\d+)D)?T(\d+)H(\d+)M(\d+(?:\.\d+)?)S")
_VALUES = {f"office:{kind}value" for kind in ("", "date-", "time-", "boolean-", "string-")}


def sheets(
    content: bytes, xml: IO[bytes]
) -> dict[str, tuple[bool, Callable[[], Iterable[Iterable[object]]]]]:
    """Each sheet's name, whether it is visible, and a function that gives its rows."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    faults = _Survey(xml).faults
    book = _guarded(CalamineWorkbook.from_filelike, io.BytesIO(content))

    def values(index: int) -> list[list[object]]:
        sheet = _guarded(partial(book.get_sheet_by_index, load_merged_cells=False), index)
        rows = _guarded(sheet.to_python, False)
        rows = [[_duration(value) for value in row] for row in rows]
        for (line, position), cell in faults[index].items():
            rows += [[] for _ in range(line + 1 - len(rows))]
            rows[line] += [""] * (position + 1 - len(rows[line]))
            rows[line][position] = cell
        return rows

    return {
        sheet.name: (sheet.visible == SheetVisibleEnum.Visible, partial(values, index))
        for index, sheet in enumerate(book.sheets_metadata)
    }


def _duration(value: object) -> object:
    """calamine leaves a duration of a day or more as it is written, like PT30H15M00S."""
    if not isinstance(value, str) or not (match := _DURATION.fullmatch(value)):
        return value
    days, hours, minutes, seconds = map(float, match.groups("0"))
    return timedelta(days, seconds, minutes=minutes, hours=hours)


def _guarded(function: Callable[[Any], Any], argument: object) -> Any:
    try:
        return function(argument)
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # how Rust fails, and no `Exception`
            raise ValueError(str(error)) from None
        raise


class _Survey:
    """Refuses a document that is past the limits once its repeats are written out."""

    def __init__(self, xml: IO[bytes]) -> None:
        self.faults: list[dict[tuple[int, int], str]] = []
        """For each sheet, the cells that hold no value, by row and position."""
        self._rows = self._positions = range(0)  # those that the current cell covers
        self._fault: str | None = None
        self._filled = False
        self._width = self._area = self._earlier = self._bytes = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler = lambda text: self._hold(len(text))
        parser.ParseFile(xml)

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        def following(last: range, repeats: str) -> range:
            return range(last.stop, last.stop + max(int(attributes.get(repeats, 1)), 1))

        if tag in _CELLS:
            self._positions = following(self._positions, "table:number-columns-repeated")
            valued = "office:value-type" in attributes or not _VALUES.isdisjoint(attributes)
            self._fault = None
            if attributes.get("calcext:value-type") == "error":
                self._fault = "#VALUE!"
            elif "table:formula" in attributes and not valued:
                self._fault = Uncalculated(attributes["table:formula"])
            self._filled = valued or self._fault is not None
            self._hold(sum(map(len, attributes.values())))
        elif tag == "table:table-row":
            self._rows = following(self._rows, "table:number-rows-repeated")
            self._positions = range(0)
        elif tag == "table:table":
            self.faults.append({})
            self._earlier += self._area
            self._rows, self._width, self._area = range(0), 0, 0
        elif tag == "text:p" and isinstance(self._fault, Uncalculated):
            self._fault = None  # a formula whose result is empty text
        elif tag == "text:s":
            self._hold(max(int(attributes.get("text:c", 1)), 1))

    def _hold(self, size: int) -> None:
        if self._filled:
            self._bytes += size * len(self._rows) * len(self._positions)
            check_size(self._bytes, MAX_UNPACKED_BYTES, "bytes once unpacked")

    def _close(self, tag: str) -> None:
        if tag not in _CELLS or not self._filled:
            return
        self._filled = False
        self._width = max(self._width, self._positions.stop)
        self._area = self._width * self._rows.stop
        check_size(self._rows.stop, MAX_LINES, "lines")
        check_size(self._width, MAX_COLUMNS, "columns")
        check_size(self._earlier + self._area, MAX_CELLS, "cells")
        if self._fault is not None:
            places = ((row, position) for row in self._rows for position in self._positions)
            self.faults[-1] |= dict.fromkeys(places, self._fault)
