"""Aligned text, for a terminal or a pipe."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from rich.cells import cell_len

from aptjax.report.content import Report, Table
from aptjax.report.formats.grid import Column, columns_of, panels
from aptjax.report.notation import plain

_GAP = "  "
_PROSE_WIDTH = 100
_WIDEST_WORDS = 56  # on a screen, a cell of words wraps beyond this


class Line(NamedTuple):
    text: str
    style: str = ""


def render(report: Report) -> str:
    return "".join(line.text + "\n" for line in lines(report))


def lines(report: Report, width: float = math.inf) -> Iterator[Line]:
    """Without a width, as in a pipe, each row of a table is one line however long."""
    blocks = [_prose(report.title, width, "bold")] if report.title else []
    for part in report.parts:
        blocks.append(_table(part, width) if isinstance(part, Table) else _prose(part, width))
    for position, block in enumerate(blocks):
        if position:
            yield Line("")
        yield from block


def _wrapped(text: str, width: float) -> list[str]:
    return textwrap.wrap(text, max(int(width), 1), break_long_words=False, break_on_hyphens=False)


def _prose(text: str, width: float, style: str = "") -> list[Line]:
    return [Line(line, style) for line in _wrapped(plain(text), min(width, _PROSE_WIDTH))]


def _table(table: Table, width: float) -> list[Line]:
    columns = [_on_decimal_points(c) if c.numeric else c for c in columns_of(table)]
    spare = width - sum(_width(c, math.inf) + len(_GAP) for c in columns) + len(_GAP)
    longest = max((_width(c, math.inf) for c in columns if not c.numeric), default=0)
    widest = math.inf if spare >= 0 else max(longest + spare, min(_WIDEST_WORDS, width // 2))
    found = _prose(table.title, width, "bold")
    split = panels(
        columns, table.label_count, width + len(_GAP), lambda c: _width(c, widest) + len(_GAP)
    )
    for position, panel in enumerate(split):
        widths = [_width(column, widest) for column in panel]
        found += [Line("")] if position else []
        found.append(Line(_row(panel, [column.heading for column in panel], widths)))
        found.append(Line(_GAP.join("-" * each for each in widths), "dim"))
        for row in zip(*(column.cells for column in panel), strict=True):
            pieces = [_pieces(c, text, widest) for c, text in zip(panel, row, strict=True)]
            found += [Line(_row(panel, x, widths)) for x in zip_longest(*pieces, fillvalue="")]
    for note in table.notes:
        found += _prose(note, width)
    return found


def _pieces(column: Column, text: str, widest: float) -> list[str]:
    return [text] if column.numeric or len(text) <= widest else _wrapped(text, widest) or [""]


def _width(column: Column, widest: float) -> int:
    pieces = (piece for text in column.cells for piece in _pieces(column, text, widest))
    return max(map(cell_len, [column.heading, *pieces]))


def _row(panel: Sequence[Column], texts: Sequence[str], widths: Sequence[int]) -> str:
    cells = []
    for column, text, width in zip(panel, texts, widths, strict=True):
        padding = " " * (width - cell_len(text))
        cells.append(padding + text if column.numeric else text + padding)
    return _GAP.join(cells).rstrip()


def _on_decimal_points(column: Column) -> Column:
    """Pad on the right, so that aligning on the right lines up the units."""
    tails = [
        len(match[1]) if (match := re.fullmatch(r"[-+]?[\d,]+(.*)", text)) else 0
        for text in column.cells
    ]
    longest = max(tails, default=0)
    cells = [text + " " * (longest - tail) for text, tail in zip(column.cells, tails, strict=True)]
    return column._replace(cells=cells)
