"""Rows, columns, and what a cell's text looks like."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from aptjax.errors import DataError, quote
from aptjax.io.options import on_lines
from aptjax.io.vocabulary import TIME_UNITS


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} \xa0\u202f\u2009'\u2019]\d{{3}})+"
    whole = rf"(?:{grouped}|\d+)"
    # `12.` and `.5` are numbers, but in `12,` and `,5` the comma is a delimiter.
    digits = rf"(?:{whole}(?:\.\d*)?|\.\d+)" if decimal == "." else rf"{whole}(?:,\d+)?"
    # A trailing plus is the usual mark of a censored time.
    return re.compile(rf"[-+\u2212]?{digits}(?:[eE][-+\u2212]?\d+)?(?: ?\+)?")


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
"""A number under each decimal mark, with or without separators between thousands."""

_MISSING = {"", "na", "n/a", "n.a.", "nan", "<na>", "null", "?", ".", "-", "--", "\u2013", "\u2014"}
_INFINITE = {"inf", "+inf", "infinity", "+infinity", "\u221e"}
_SPOILED_NUMBER = re.compile(r"\W{0,3}\d[\d.,]{0,20} ?[^\d.,]{0,3}[\d.,]{0,20}|#[A-Z/0]+[!?]")
_ROUGH_TIME = re.compile(
    r"(?:(?:about|approx\.?|ca\.?) |O(?=[.,]))?[.,]?\d[\d.,]{0,20} ?"
    f"(?:{'|'.join(sorted(TIME_UNITS))})?",
    re.IGNORECASE,
)
_CODE = re.compile(r"[-+]?\d{1,15}(?:[.,]\d*)?(?:[eE][-+]?\d{1,2})?")
DATE_OR_CLOCK = re.compile(
    r"\d+[-/:.]\d+[-/:.]\d|\d+:\d\d|\d+ days?, \d+:|\d\d?[- ][A-Za-z]{3}[- ]\d"
)
"""How a date or a clock time begins."""


class Stored(str):
    """A number that a workbook stores as a number, so that no decimal mark is in doubt."""


class Row(NamedTuple):
    """The trimmed cells of one line of a file."""

    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Column:
    """The cells under one name, each with its line. Position 0 is a plain list of numbers."""

    name: str
    position: int
    cells: Sequence[str]
    lines: Sequence[int]

    def __str__(self) -> str:
        if self.name:
            return quote(self.name)
        return f"column {self.position}" if self.position else "a list of numbers"

    @property
    def handle(self) -> str | int:
        """The value by which an option names this column."""
        return self.name or self.position

    @cached_property
    def numeric(self) -> bool:
        """Whether at least half of the filled cells are numbers."""
        filled = [cell for cell in self.cells[:1000] if not is_missing(cell)]
        return 2 * sum(map(is_number, filled)) >= len(filled) > 0

    @cached_property
    def dated(self) -> bool:
        """Whether at least half of the filled cells are dates or clock times."""
        filled = [cell for cell in self.cells[:1000] if not is_missing(cell)]
        dates = sum(bool(DATE_OR_CLOCK.match(cell)) and not is_number(cell) for cell in filled)
        return 2 * dates >= len(filled) > 0

    @cached_property
    def levels(self) -> set[str]:
        """The distinct values of the filled cells, as `level` spells them."""
        return {level(cell) for cell in set(self.cells) if not is_missing(cell)}

    def fault(self, rows: Sequence[int], problem: str, remedy: str) -> DataError:
        """The error for bad cells: the first in full, and the lines of the others."""
        cell, line = self.cells[rows[0]], self.lines[rows[0]]
        place = f", column {quote(self.name) if self.name else self.position}"
        others = sorted({self.lines[row] for row in rows} - {line})
        return DataError(
            f"Line {line}{place if self.position else ''}: "
            f"{quote(cell) if cell else 'the empty cell'} {problem}. {remedy}"
            + (f" See also {on_lines(others)}." if others else "")
        )


USE_DURATIONS = "Dates and clock times must first be turned into durations, as plain numbers."


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or one of the usual marks for a missing value."""
    return cell.casefold() in _MISSING or cell == "#N/A"


def is_infinite(cell: str) -> bool:
    """Whether the cell spells positive infinity."""
    return cell.casefold() in _INFINITE


def is_value(cell: str) -> bool:
    """Whether the cell is data, good or bad, and so cannot be a name or a title."""
    return bool(cell) and (
        is_number(cell)
        or is_missing(cell)
        or is_infinite(cell.lstrip("-"))
        or bool(_SPOILED_NUMBER.fullmatch(cell) or _ROUGH_TIME.fullmatch(cell))
    )


def level(cell: str) -> str:
    """One spelling for a code, so that `1`, `1.0` and `1,00` agree, as do `Yes` and `yes`."""
    if _CODE.fullmatch(cell):
        return f"{float(cell.replace(',', '.')):.15g}"
    return " ".join(cell.casefold().replace("_", " ").replace("-", " ").split()) or cell


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells are row numbers: whole numbers that rise in steps of one."""
    if len(cells) < 2 or not (first := level(cells[0])).isdecimal() or len(first) > 15:
        return False
    if first not in ("0", "1") and len(cells) < 5:
        return False
    return all(level(cell) == str(number) for number, cell in enumerate(cells, int(first)))


def shape_of(row: Row) -> tuple[int, ...]:
    """The positions of the row's values."""
    return tuple(i for i, cell in enumerate(row.cells[:1000]) if is_value(cell))


def extent(row: Row) -> int:
    end = len(row.cells)
    while end and not row.cells[end - 1]:
        end -= 1
    return end


def filled_cells(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def cell_at(row: Row, position: int) -> str:
    return row.cells[position] if position < len(row.cells) else ""
