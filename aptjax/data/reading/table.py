"""Find the table among a file's rows: its header, its body, and the text around it."""

import re
from collections import Counter
from typing import NamedTuple

from aptjax.data.reading.cells import Column, Row, counts_rows, is_number, is_value
from aptjax.data.reading.dialect import SPACES
from aptjax.data.reading.options import (
    MAX_CELLS,
    MAX_COLUMNS,
    Options,
    check_size,
    on_lines,
    option,
    quote,
    several,
)
from aptjax.data.reading.vocabulary import SUMMARIES, is_unit, meaning, words
from aptjax.errors import DataError

_REMARK = re.compile(r"#(?: |$)|(?:notes?|sources?)\s*:|[*+\u2020] ?[^\W\d]", re.IGNORECASE)
_PROSE = {"of", "the", "for", "from", "and", "in"}


class Table(NamedTuple):
    """The header, if there is one, and the rows of data."""

    header: Row | None
    body: list[Row]


def locate(rows: list[Row], options: Options, notes: list[str], *, spaced: bool) -> Table:
    """Part the data from what surrounds them. Whatever is skipped goes into `notes`."""
    if not rows:
        raise DataError("The file is empty.")
    numbered = [row for row in rows[:300] if any(map(is_value, row.cells))]
    if not numbered:
        raise DataError(
            f"The file has no rows of numbers. It begins {quote(' '.join(rows[0].cells))}. If "
            f"its cells were not split, give the {option('delimiter')}."
        )
    # The commonest shape of a row, or the last of several, is that of the data.
    shape = Counter(map(_shape, reversed(numbered))).most_common(1)[0][0]
    if options.header is None:
        header, start = _find_header(rows, shape, options, spaced)
    elif options.header == 0:
        header, start = None, next((i for i, row in enumerate(rows) if not _is_title(row)), 0)
    else:
        start = next((i for i, row in enumerate(rows, 1) if row.line == options.header), 0)
        if not start:
            raise DataError(f"{option('header', options.header)} names a line that is empty.")
        header = rows[start - 1]
    if titles := [row for row in rows[:start] if row is not header]:
        notes.append(f"skipped {_sample(titles)} above the data")
    body = rows[start:]
    if header and body and _is_units(body[0], shape):
        notes.append(f"skipped the units on line {body.pop(0).line}")
    return Table(header, _without_remarks(body, notes))


def columns_of(table: Table, notes: list[str], delimiter: str | None) -> list[Column]:
    """The table's columns, without those that have neither a name nor a value."""
    header, body = table
    if not body:
        raise DataError("The file has a header but no rows of data.")
    commas = delimiter == ","
    width = max(_extent(row) for row in body)
    names = [""] * width if header is None else _names(header)
    if len(names) == width - 1 and _has_row_names(body, width, commas):
        names = ["", *names]
    check_size(len(names), MAX_COLUMNS, "columns")
    check_size(len(names) * len(body), MAX_CELLS, "cells")
    # A cell too many is most often a number that its own comma has split.
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for row in body:
        if _extent(row) > len(names) or (commas and len(row.cells) > max(usual, len(names))):
            raise DataError(
                f"Line {row.line} has {len(row.cells)} cells, but the header has {len(names)}. "
                "Put quotation marks around a value that contains the delimiter, or check "
                f"{option('delimiter')} and {option('header')}."
            )
        if delimiter == SPACES and len(row.cells) != len(names):
            raise DataError(
                f"Line {row.line} has {len(row.cells)} of {len(names)} cells, and spaces do not "
                "show which is missing. Write NA in its place, or, if all the numbers are one "
                f"sample, give {option('layout', 'list')}."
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


def _shape(row: Row) -> tuple[int, ...]:
    """The positions of the row's values."""
    return tuple(i for i, cell in enumerate(row.cells[:1000]) if is_value(cell))


def _extent(row: Row) -> int:
    end = len(row.cells)
    while end and not row.cells[end - 1]:
        end -= 1
    return end


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _names(header: Row) -> list[str]:
    """The header's cells, without the comment sign that NumPy puts before them."""
    first, *rest = header.cells
    return [first.removeprefix("# "), *rest]


def _sample(rows: list[Row]) -> str:
    return f"{on_lines([row.line for row in rows])} ({quote(' '.join(_filled(rows[0])))})"


def _find_header(
    rows: list[Row], shape: tuple[int, ...], options: Options, spaced: bool
) -> tuple[Row | None, int]:
    """The header, and the index of the row at which the data start."""
    named = {name.casefold() for name in several([*options.columns.values()])}

    def known(row: Row) -> int:
        return sum(
            cell.casefold() in named or (meaning(cell) is not None and len(words(cell)) <= 2)
            for cell in _filled(row)[:1000]
        )

    def is_text(row: Row) -> bool:
        cells = row.cells
        values = [i for i in shape if i < len(cells) and is_value(cells[i])]
        # A header may have a year or a dose among its names.
        return not values or (known(row) >= 2 and len(values) < len(shape))

    first = next(i for i, row in enumerate(rows) if _shape(row) == shape)
    # Details such as `Load, 85` above a header have the very shape of a table of two columns.
    if not any(known(row) > 1 and is_text(row) for row in rows[:first]):
        for i, row in enumerate(rows[first : first + 30], first):
            if is_text(row) and known(row) and len(_filled(row)) > 1:
                first = next((j for j in range(i, len(rows)) if _shape(rows[j]) == shape), first)
                break
            if is_value("".join(_filled(row)[:1])) or (i > 2 and len(_filled(row)) > 2):
                break

    width = len(_filled(rows[first]))
    candidates = []
    for i, row in enumerate(rows[:first]):
        if spaced and row.cells[0] == "#" and len(row.cells) > width:
            row = Row(row.line, row.cells[1:])
        if is_text(row) and _can_head(row, rows[first : first + 50], known(row), spaced):
            candidates.append((i, row))
    if not candidates:
        titles = (i for i, row in enumerate(rows[:first]) if not _is_title(row))
        return None, next(titles, first)

    def rank(candidate: tuple[int, Row]) -> tuple[int, ...]:
        i, row = candidate
        empty_lines_above = row.line - i
        over_numbers = all(j < len(row.cells) and row.cells[j] for j in shape)
        # Of two full rows of text the lower is bad data; of two lone cells the upper is a title.
        order = i if width == 1 else -i
        if width == 1:
            return empty_lines_above, min(known(row), 1), order
        units = all(is_unit(cell) or cell == "-" for cell in _filled(row))
        return over_numbers, empty_lines_above, not units, known(row), len(_filled(row)), order

    index, header = max(candidates, key=rank)
    if any(_shape(row) == shape and is_value(_filled(row)[0]) for row in rows[:index]):
        return None, 0
    rows[index] = header
    return header, index + 1


def _can_head(row: Row, data: list[Row], known: int, spaced: bool) -> bool:
    """Whether a row of text is wide enough to be the header, and so is not a title."""
    names, width = _filled(row), len(_filled(data[0]))
    if not names:
        return False
    set_apart = data[0].line == row.line + 2 and data[-1].line < data[0].line + 2 * len(data) - 2
    if set_apart and not known and width > 1 and (spaced or " " in names[0]):
        return False
    if spaced:
        prose = names[0].casefold() in ("table", "#") or _PROSE & set(names)
        if prose and not (names[0] == "#" and len(names) == width) and known < len(names) - 1:
            return False
        if len(names) == width - 1:
            one_name = meaning(" ".join(names)) == "time"  # as in `Failure times`
            short = known == len(names) > 1 and not one_name
            return short or _has_row_names(data, width, commas=False)
        return len(names) == width or known == len(names) > width
    if len(names) > 1:
        return 2 * len(names) > width or known > 1
    if width == 2 and len(row.cells) == 1:
        return bool(known) and _has_row_names(data, width, commas=False)
    if width == 2:
        other = [
            cells[i] for _, cells in data for i in range(len(cells)) if cells[i] and not _at(row, i)
        ]
        return counts_rows(other) or not any(map(is_number, other))
    return width == 1


def _at(row: Row, position: int) -> str:
    return row.cells[position] if position < len(row.cells) else ""


def _is_title(row: Row) -> bool:
    cells = _filled(row)
    if not cells or is_value(cells[0]):
        return False
    return 2 * sum(map(is_value, cells)) <= len(cells)


def _has_row_names(body: list[Row], width: int, commas: bool) -> bool:
    """Whether the first column holds row names, for which R writes no heading."""
    names = [row.cells[0] for row in body]
    if any(_extent(row) != width for row in body) or len(set(names)) < len(names):
        return False
    if not any(map(is_number, names)):
        return True
    if commas:
        return names[0] in ("0", "1") and counts_rows(names)
    whole = [int(name) for name in names if name.isdecimal() and len(name) < 10]
    return len(whole) == len(names) and whole == sorted(whole) and whole[-1] <= 3 * len(whole)


def _is_units(row: Row, shape: tuple[int, ...]) -> bool:
    # A dash stands for no unit, except in a file of one column, where it is a missing value.
    if len(row.cells) > 1 and set(_filled(row)) == {"-"}:
        return True
    return not any(map(is_number, row.cells)) and any(is_unit(_at(row, i)) for i in shape)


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
    cells = _filled(row)
    if not cells or is_value(cells[0]) or cells[0][0].isdecimal():
        return False
    label = " ".join(words(cells[0]))
    if label in SUMMARIES and len(label) > 1 and not any(map(str.isdecimal, cells[0])):
        # A group may be called `max`: then the label also stands higher up, or in a full row.
        repeated = any(cells[0] in other.cells for other in body[:-1])
        full = len(cells) >= len(_filled(body[0])) and label in ("min", "max", "average")
        return not repeated and not full
    if _REMARK.match(" ".join(cells)):
        return True
    apart = row.line > body[-2].line + 1
    return apart and not any(map(is_value, cells)) and len(words(" ".join(cells))) > 2
