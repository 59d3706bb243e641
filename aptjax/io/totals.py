"""Totals and averages among the times, which would pass for lifetimes.

`locating` skips the footers that a label alone gives away. What is left is known by its value.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from aptjax.errors import option, quote
from aptjax.io.cells import Column, Floats
from aptjax.io.vocabulary import STATISTICS, is_summary

_VALUES: dict[str, Callable[[Floats], Any]] = {
    "sum": np.sum,
    "mean": np.mean,
    "median": np.median,
    "minimum": np.min,
    "maximum": np.max,
    "count": len,
    "standard deviation": lambda times: [np.std(times), np.std(times, ddof=int(len(times) > 1))],
}
_NAMED = re.compile(rf"\b(?:{'|'.join(STATISTICS)})\b")
_MOST_TRIED = 100


def check(column: Column, time: Floats, labels: list[Column]) -> None:
    """Refuse the rows that summarise others. `labels` are the columns that have no role."""
    labels = [label for label in labels if len(label.cells) == len(time)]
    with np.errstate(over="ignore", invalid="ignore"):
        for label in labels:
            _check_labelled(column, time, label)
        _check_last(column, time, labels)


def _check_labelled(column: Column, time: Floats, label: Column) -> None:
    named = {
        row: STATISTICS[word[0]]
        for row, cell in enumerate(label.cells)
        if not cell[-1:].isdecimal()
        and (word := _NAMED.search(cell.casefold()))
        # Ties are common, so a remark such as `max load` on the longest time proves nothing.
        and (STATISTICS[word[0]] in ("sum", "mean") or is_summary(cell))
    }
    plain = np.delete(np.arange(len(time)), list(named))
    if not named or len(plain) < 2:
        return
    # Each run of plain rows, such as a lot above its subtotal, by the row at which it starts.
    runs = np.split(plain, np.flatnonzero(np.diff(plain) > 1) + 1)
    starts = [run[0] for run in runs]

    def summarises(row: int) -> bool:
        below, rounding = int(np.searchsorted(starts, row)), _rounding(column.cells[row], time[row])
        blocks = (plain, *runs[max(below - 1, 0) : below + 1])
        return any(_equals(time[row], named[row], time[rows], rounding) for rows in blocks)

    for statistic in dict.fromkeys(named.values()):
        rows = [row for row, name in named.items() if name == statistic]
        tried = rows[:_MOST_TRIED]
        equal = list(filter(summarises, tried))
        # A group may be called `average`, but then most of its times are not averages.
        if 2 * len(equal) > len(tried):
            raise column.fault(
                equal,
                f"is the {statistic} of other times, and is labelled "
                f"{quote(label.cells[equal[0]])}",
                f"Remove the row, or, if it is a lifetime, give {option('ignore', label.handle)}.",
            )


def _check_last(column: Column, time: Floats, labels: list[Column]) -> None:
    """A last row with no label. Chance explains a match only in few or small round numbers."""
    cell, last, above = column.cells[-1], time[-1], time[:-1]
    if len(above) < 2 or above.min() == above.max():
        return
    bare = any(not label.cells[-1] and all(label.cells[:-1]) for label in labels)
    rounding = _rounding(cell, last)
    precise = rounding < 1e-5 * above.std()
    for statistic, telling in (("sum", last > 100 or precise), ("mean", precise)):
        suspect = bare or (telling and len(above) > 3)
        if suspect and _equals(last, statistic, above, min(rounding, 0.01 * last)):
            raise column.fault(
                [len(above)],
                f"is the {statistic} of the times above it",
                "Remove the row, or move it up if it is a lifetime.",
            )


def _equals(value: float, statistic: str, times: Floats, rounding: float) -> bool:
    gaps = np.abs(np.array(_VALUES[statistic](times)) - value)
    return bool(np.any(gaps <= rounding + 1e-12 * value))


def _rounding(cell: str, value: float) -> float:
    """Half a unit in the last place that is written."""
    digits = re.sub(r"\D", "", cell.lower().partition("e")[0]).lstrip("0")
    return float(0.5 * 10 ** (np.floor(np.log10(value)) + 1 - len(digits)))
