"""A table as people see it, before any format's markup: rounded numbers and readable headings."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from aptjax.report.document import Cell, Table

ABSENT = "-"

_HEADINGS = {
    "loglik": "log-lik",
    "aic": "AIC",
    "delta_aic": "dAIC",
    "aicc": "AICc",
    "bic": "BIC",
    "hqic": "HQIC",
    "se": "SE",
    "ks": "KS",
    "cvm": "CvM",
    "ad": "AD",
    "w_star": "W*",
    "a_star": "A*",
    "p_value": "p",
    "p_naive": "naive p",
    "ks_p_naive": "naive p",
    **dict.fromkeys(("ks_p", "cvm_p", "ad_p", "w_star_p", "a_star_p"), "p"),
}
# Controls, the marks that reorder text on a screen, and halves of characters.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_BREAKS = re.compile("[\t\n\r\u2028\u2029]+")


class Column(NamedTuple):
    heading: str
    cells: list[str]
    numeric: bool


def plain(text: str) -> str:
    """Text on one line, with every character that a screen would obey spelled out."""
    text = _BREAKS.sub(" ", unicodedata.normalize("NFC", text))
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def number(value: float) -> str:
    """At least four significant digits, and the three decimals that log-likelihoods need.

    >>> [number(x) for x in (1111.5754, 0.0167812, 3.3e-8, 2.0)]
    ['1111.575', '0.01678', '3.300e-08', '2']
    """
    size = abs(value)
    if math.isnan(value):
        return ABSENT
    if size < 1e9 and value == round(value):
        return str(round(value))
    if not 1e-4 <= size < 1e9:
        return f"{value:.3e}"
    decimals = 1 if size >= 1e5 else max(3, 3 - math.floor(math.log10(float(f"{size:.3e}"))))
    return f"{value:.{decimals}f}"


def shown(value: Cell, spec: str | None = None) -> str:
    if value is None:
        return ABSENT
    if isinstance(value, str):
        return plain(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if spec is not None and math.isfinite(value):
        return format(value, spec)
    return str(value) if isinstance(value, int) else number(value)


def heading(name: str) -> str:
    return _HEADINGS.get(name, name)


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
