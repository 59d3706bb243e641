"""A table as columns of text, before any format's markup, and split if it is too wide."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from aptjax.report.content import Table
from aptjax.report.notation import heading, plain, shown


class Column(NamedTuple):
    heading: str
    cells: list[str]
    numeric: bool


def columns_of(table: Table) -> list[Column]:
    columns = table.columns()
    if table.label_count:
        labels = columns[table.label_count - 1][1]
        labels[:] = [table.headings.get(x, x) if isinstance(x, str) else x for x in labels]
    return [
        Column(
            plain(table.headings.get(name, heading(name))),
            [shown(value, table.formats.get(name)) for value in values],
            any(type(value) in (int, float) and value == value for value in values),
        )
        for name, values in columns
    ]


def panels(
    columns: Sequence[Column], labels: int, room: float, width_of: Callable[[Column], int]
) -> list[list[Column]]:
    """A wide table as several that fit, each led by its labels. No cell is ever cut."""
    labels = labels or _identifying(columns, room / 2, width_of)
    lead, rest = list(columns[:labels]), columns[labels:]
    found, used = [list(lead)], sum(map(width_of, lead))
    for column in rest:
        if used + width_of(column) > room and len(found[-1]) > len(lead):
            found.append(list(lead))
            used = sum(map(width_of, lead))
        found[-1].append(column)
        used += width_of(column)
    return found


def _identifying(columns: Sequence[Column], room: float, width_of: Callable[[Column], int]) -> int:
    """How many first columns tell the rows apart; 1 if that takes more than the room."""
    for count in range(1, len(columns)):
        if sum(map(width_of, columns[:count])) > room:
            break
        rows = list(zip(*(column.cells for column in columns[:count]), strict=True))
        if len(set(rows)) == len(rows):
            return count
    return 1
