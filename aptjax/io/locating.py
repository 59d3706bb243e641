"""Find the table among a file's rows: its header, its body, and the text around it."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from aptjax.errors import DataError, option, quote
from aptjax.io.cells import (
    Column,
    Row,
    cell_at,
    extent,
    filled_cells,
    is_datum,
    is_number,
    is_value,
    shape_of,
)
from aptjax.io.dialect import SPACES
from aptjax.io.heading import find_header, has_row_names, is_spoiled_data, is_title
from aptjax.io.options import MAX_CELLS, MAX_COLUMNS, Options, check_size, on_lines
from aptjax.io.vocabulary import is_summary, is_unit, meaning, words

_REMARK = re.compile(r"#(?: |$)|(?:notes?|sources?)\s*:|[*+\u2020] ?[^\W\d]", re.IGNORECASE)
_ALSO_NAMES = {"min", "max", "minimum", "maximum", "average", "sd", "std"}


class HeaderAndBody(NamedTuple):
    """The header, if there is one, and the rows of data."""

    header: Row | None
    body: list[Row]


def find_table(
    rows: list[Row], options: Options, notes: list[str], *, spaced: bool
) -> HeaderAndBody:
    """Part the data from what surrounds them. Whatever is skipped goes into `notes`."""
    if not rows:
        raise DataError("The file is empty.")
    if _are_dates(rows[:300]):
        # The rules below know data by their numbers, so a number stands in for each date.
        own = {row.line: row for row in rows}
        masked = [Row(line, ["1" if is_datum(x) else x for x in cells]) for line, cells in rows]
        header, body = _find_table(masked, options, notes, spaced)
        return HeaderAndBody(header, [own[row.line] for row in body])
    return _find_table(rows, options, notes, spaced)


def _are_dates(rows: list[Row]) -> bool:
    """Whether most rows of data have dates or durations, and no number."""
    kinds = Counter(any(map(is_number, x.cells)) for x in rows if any(map(is_datum, x.cells)))
    return kinds[False] > kinds[True]


def _find_table(rows: list[Row], options: Options, notes: list[str], spaced: bool) -> HeaderAndBody:
    numbered = [row for row in rows[:300] if any(map(is_value, row.cells))]
    if not numbered:
        raise DataError(
            f"The file has no rows of numbers. It begins {quote(' '.join(rows[0].cells))}. If "
            f"its cells were not split, give the {option('delimiter')}."
        )
    # The commonest shape of a row, or the last of several, is that of the data.
    shape = Counter(map(shape_of, reversed(numbered))).most_common(1)[0][0]
    if options.header is None:
        header, start = find_header(rows, shape, options, spaced)
    elif options.header == 0:
        header, start = None, next((i for i, row in enumerate(rows) if not is_title(row)), 0)
    else:
        start = next((i for i, row in enumerate(rows, 1) if row.line == options.header), 0)
        if not start:
            raise DataError(f"{option('header', options.header)} names a line that is empty.")
        header = rows[start - 1]
    while header is None and start and is_spoiled_data(rows[start - 1], rows[start : start + 300]):
        start -= 1
    if titles := [row for row in rows[:start] if row is not header]:
        notes.append(f"skipped {_sample(titles)} above the data")
    body = rows[start:]
    if header and body and _is_units(body[0], shape):
        notes.append(f"skipped the units on line {body.pop(0).line}")
    body = _without_remarks(body, notes)
    if header is None and _holds_data(titles[:300], body[:300]):
        raise DataError(
            f"It is unclear where the data begin: only from line {body[0].line} on do the rows "
            f"have one shape. Write NA in empty cells, or give {option('header')}."
        )
    return HeaderAndBody(header, body)


def columns_of(table: HeaderAndBody, notes: list[str], delimiter: str | None) -> list[Column]:
    """The table's columns, without those that have neither a name nor a value."""
    header, body = table
    if not body:
        raise DataError("The file has a header but no rows of data.")
    commas = delimiter == ","
    if header is None and _stands_apart(body):
        raise DataError(
            f"The row on {_sample(body[:1])} stands apart from those below. Remove it if it is no "
            "lifetime, or else put a header above it."
        )
    if header is None and _is_cut_from_code(body):
        raise DataError(
            f"Line {body[0].line} opens a bracket, but the file is no plain list like c(1.2, 3.4). "
            "Code is never run: write out the values, or save them as CSV."
        )
    width = max(extent(row) for row in body)
    names = [""] * width if header is None else _names(header)
    if len(names) == width - 1 and has_row_names(body, width, commas):
        names = ["", *names]
    check_size(len(names), MAX_COLUMNS, "columns")
    check_size(len(names) * len(body), MAX_CELLS, "cells")
    # A cell too many is most often a number that its own comma has split.
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for row in body:
        if extent(row) > len(names) or (commas and len(row.cells) > max(usual, len(names))):
            raise DataError(
                f"Line {row.line} has {len(row.cells)} cells, but the header has {len(names)}. "
                "Put quotation marks around a value that contains the delimiter, or check "
                f"{option('delimiter')} and {option('header')}."
            )
        if delimiter == SPACES and len(row.cells) != len(names):
            hint = f", or, if all the numbers are one sample, give {option('layout', 'list')}"
            named = len(set(map(meaning, names[:100])) - {None}) > 1
            raise DataError(
                f"Line {row.line} has {len(row.cells)} of {len(names)} cells, and spaces do not "
                f"show which is missing. Write NA in its place{'' if named else hint}."
            )
    lines = [row.line for row in body]
    columns = [
        Column(name, i + 1, [row.cells[i] if i < len(row.cells) else "" for row in body], lines)
        for i, name in enumerate(names)
    ]
    columns = [column for column in columns if column.name or any(column.cells)]
    if len(columns) == 1 and (gaps := sorted(set(range(lines[0], lines[-1])) - set(lines))):
        # With one column, an empty row may be a missing value.
        notes.append(f"no value on {on_lines(gaps)}")
    return columns


def _stands_apart(body: list[Row]) -> bool:
    """Whether the first row, like `Load, 85`, has words and an empty line after it, unlike most."""
    gaps = [after.line > row.line + 1 for row, after in pairwise(body[:20])]
    return len(gaps) > 1 and gaps[0] and not all(gaps) and is_title(body[0])


def _is_cut_from_code(body: list[Row]) -> bool:
    """Whether the delimiter has cut through brackets, as in `c(1, 2, rep(3, 4))`."""

    def depth(cell: str) -> int:
        return sum(map(cell.count, "([{")) - sum(map(cell.count, ")]}"))

    return max(map(depth, body[0].cells[:3])) > 0 > min(map(depth, body[-1].cells[-3:]))


def _holds_data(titles: list[Row], body: list[Row]) -> bool:
    """Whether the skipped rows have as many numbers as the rest, or numbers under column names."""
    under_names = any(
        _numbers([row]) and len(set(map(meaning, above.cells[:100])) - {None}) > 1
        for above, row in pairwise(titles)
    )
    return under_names or 0 < _numbers(body) <= _numbers(titles)


def _numbers(rows: list[Row]) -> int:
    return sum(is_number(cell) for row in rows for cell in row.cells[:1000])


def _names(header: Row) -> list[str]:
    """The header's cells, without the comment sign that NumPy puts before them."""
    first, *rest = header.cells
    return [first.removeprefix("# "), *rest]


def _sample(rows: list[Row]) -> str:
    return f"{on_lines([row.line for row in rows])} ({quote(' '.join(filled_cells(rows[0])))})"


def _is_units(row: Row, shape: tuple[int, ...]) -> bool:
    # A dash stands for no unit, except in a file of one column, where it is a missing value.
    if len(row.cells) > 1 and set(filled_cells(row)) == {"-"}:
        return True
    return not any(map(is_number, row.cells)) and any(is_unit(cell_at(row, i)) for i in shape)


def _without_remarks(body: list[Row], notes: list[str]) -> list[Row]:
    """The rows without comments among them, or totals and footnotes below them."""
    skipped: list[Row] = []
    while len(body) > 1 and len(skipped) < 30 and _is_footer(body[-1], body):
        skipped.append(body.pop())
    kept: list[Row] = []
    for row in body:
        comment = row.cells[0][:2] in ("#", "# ") and not any(map(is_number, row.cells[1:2]))
        (skipped if comment else kept).append(row)
    if skipped:
        notes.append(f"skipped {_sample(sorted(skipped))}")
    return kept


def _is_footer(row: Row, body: list[Row]) -> bool:
    cells = filled_cells(row)
    if not cells or is_value(cells[0]) or cells[0][0].isdecimal():
        return False
    # A unit may be called `Max` or `*B7`. Such a row is kept, for `totals` to judge by value.
    numbers = any(is_number(cell_at(row, position)) for position in shape_of(body[0]))
    if is_summary(cells[0]):
        repeated = any(cells[0] in other.cells for other in body[:-1])
        full = numbers and len(cells) >= len(filled_cells(body[0]))
        return not repeated and not (full and cells[0].casefold() in _ALSO_NAMES)
    if _REMARK.match(" ".join(cells)):
        return not numbers
    apart = row.line > body[-2].line + 1
    return apart and not any(map(is_value, cells)) and len(words(" ".join(cells))) > 2
