"""Which rows name a cause of failure, and which cause: one rule for files and for Python."""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from aptjax.errors import DataError, option, quote
from aptjax.io.cause_words import Sense, may_be_cause, senses
from aptjax.io.cells import Column, Floats, is_missing, is_number, level
from aptjax.io.choice import Way, offer
from aptjax.io.options import listing

Flags = NDArray[np.bool_]
Fault = Callable[[Sequence[int], str, str], DataError]
"""The error for these rows, given the problem and the remedy."""
HowToState = Callable[[list[str], list[str]], str]
"""The words for how to give a status, from the labels that are causes and those in doubt."""

_FEWEST_AT_END = 3
_LONGEST_OPTION = 60  # past which a message shortens it
_WRITE = "If such a unit had not failed, write 0 or censored in its place."


def number_causes(
    cells: Sequence[str],
    failed: Flags | None,
    is_last: Flags,
    units: Floats,
    fault: Fault,
    how_to_state: HowToState,
) -> tuple[NDArray[np.int64], list[int]]:
    """Each row's cause, counted from 1 with 0 for censored, and the first row of each cause.

    `failed` is the status, if there is one, and `is_last` marks the rows with the largest time.
    """
    keys = {cell: _key(cell) for cell in dict.fromkeys(cells)}
    labels = sorted(set(keys.values()), key=lambda key: key.zfill(20) if key.isdecimal() else key)
    places = {label: place for place, label in enumerate(labels)}
    place = np.array([places[keys[cell]] for cell in cells], np.intp)
    sense = senses(labels)

    def having(*wanted: Sense) -> Flags:
        return np.array([sense[label] in wanted for label in labels], bool)[place]

    def total(amounts: np.ndarray) -> np.ndarray:
        """For each row, the sum over the rows that have its label."""
        return np.bincount(place, amounts)[place]

    def refuse(bad: Flags, problem: str, remedy: str, *, or_state: bool = False) -> None:
        if not bad.any():
            return
        own = place[bad.argmax()]
        if or_state:
            sure = [x for x in labels if sense[x] is Sense.CAUSE and x != labels[own]]
            doubted = [x for x in labels if sense[x] is not Sense.UNFAILED and x not in sure]
            remedy += f" Or else {how_to_state(sure, doubted)}"
        raise fault(np.flatnonzero(bad & (place == own)).tolist(), problem, remedy)

    caused = having(Sense.CAUSE)
    at_end = (total(units * ~is_last) == 0) & (total(units) >= _FEWEST_AT_END) & ~is_last.all()
    if failed is None:
        counted = units != 0
        remedy = f"{_WRITE} If it failed of a cause that is not known, write unknown."
        refuse(having(Sense.MISSING), "is a missing cause", remedy, or_state=True)
        remedy = "Competing risks need exact or right-censored times. If it is a cause, rename it."
        problem = "may mean left- or interval-censored"
        refuse(having(Sense.INEXACT) & counted, problem, f"{remedy} {_WRITE}", or_state=True)
        problem = "may be a cause of failure, or may mark a unit that had not failed"
        refuse(having(Sense.DOUBTFUL) & counted, problem, f"Which is it? {_WRITE}", or_state=True)
        if caused[counted].all():
            problem = "is only ever at the largest time, so it may mark the end of the test"
            refuse(at_end, problem, _WRITE, or_state=True)
        failed = caused
    else:
        never = np.array([not may_be_cause(label) for label in labels], bool)[place]
        refuse(
            failed & never & having(Sense.UNFAILED, Sense.MISSING),
            "is no cause, but the row is a failure, which contradicts it",
            "Correct one or the other. If the cause is not known, write unknown.",
        )
        # A label that only censored units have is a word for them. In one row, it may be a slip.
        is_mark = (total(failed) == 0) & ((total(np.ones(len(place))) > 1) | at_end)
        refuse(
            ~failed & caused & ~is_mark,
            "is a cause, but the row is censored, which contradicts it",
            "Correct one or the other.",
        )
    rows = np.flatnonzero(failed)
    _, firsts, numbers = np.unique(place[rows], return_index=True, return_inverse=True)
    cause = np.zeros(len(place), np.int64)
    cause[rows] = numbers + 1
    return cause, rows[firsts].tolist()


def causes_in(
    column: Column, failed: Flags | None, time: Floats, weights: Floats | None, notes: list[str]
) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """Each row's cause in a file, and the label of each cause."""

    def how_to_state(sure: list[str], doubted: list[str]) -> str:
        """The column can be its own status, if its labels can be listed in an option."""
        every = ",".join(labels := sure + doubted)
        if any(is_missing(x) or "," in x for x in labels) or len(every) > _LONGEST_OPTION:
            return f"add a column with 1 for each failure, and name it with {option('event')}."
        marked = f"the units marked {listing([*map(quote, doubted)])}"
        ways = [
            Way({"event": column, "failure": failures}, f"{marked} {what}")
            for failures, what in ((",".join(sure), "had not failed"), (every, "failed"))
            if failures
        ]
        return f"name a status column with {option('event')}, or {offer(ways, 'give')}"

    units = np.ones(len(time)) if weights is None else weights
    is_last = time >= time[units > 0].max(initial=0)
    cause, firsts = number_causes(column.cells, failed, is_last, units, column.fault, how_to_state)
    marks = set(map(_key, set(compress(column.cells, cause == 0))))
    if failed is None and (words := sorted(marks - {"0", "censored"})):
        notes.append(f"{listing([*map(quote, words)])} in {column} taken as censored")
    labels = (column.cells[row] for row in firsts)
    return cause, tuple(level(cell) if level(cell).isdecimal() else cell for cell in labels)


def marks_censoring(column: Column) -> bool:
    """Whether a column of causes has rows without one."""
    return not {Sense.UNFAILED, Sense.MISSING}.isdisjoint(
        senses(map(_key, set(column.cells))).values()
    )


def _key(cell: str) -> str:
    """One spelling for a cause. The codes 1.1 and 1.10 are two causes, as 2 and 2.0 are not."""
    key = level(cell)
    return cell if is_missing(cell) or ("." in key and is_number(cell)) else key
