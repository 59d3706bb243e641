"""Columns of codes: which rows failed, of what cause, and in which group."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from aptjax.errors import DataError, option, quote
from aptjax.io.cells import Column, is_missing, is_number, level
from aptjax.io.options import listing, several
from aptjax.io.vocabulary import FAILED, FALSE, NOT_FAILED, SURVIVED, TRUE

# Reliability programs write F for a failure, and S or C for a suspended or censored unit.
_LETTERS = ({"f", "s"}, {"f", "c"})
_NO_CAUSE = NOT_FAILED | {"0", "none"}


def is_flags(column: Column) -> bool:
    """Whether every value is a form of true or false."""
    return bool(column.levels) and column.levels <= TRUE | FALSE


def is_spoiled_flags(column: Column) -> bool:
    """Whether the column would be flags, or F and S, but for a few cells of other text."""
    counts = Counter(map(level, column.cells[:1000]))
    usual = dict(counts.most_common(2))
    codes = set(usual)
    coded = codes in _LETTERS or bool(codes & TRUE and codes & FALSE)
    most = 3 * sum(usual.values()) >= 2 * counts.total()
    return coded and most and not any(map(is_number, counts.keys() - codes))


def has_outcomes(column: Column) -> bool:
    """Whether the values say in words what became of each unit."""
    levels = column.levels
    if levels & SURVIVED or levels in _LETTERS:
        return True
    return bool(levels & FAILED) and len(levels) <= 2


def marks_censoring(column: Column) -> bool:
    """Whether a column of causes has rows without one."""
    return bool(column.levels & _NO_CAUSE) or any(map(is_missing, column.cells))


def failures(
    column: Column, failure: object, notes: list[str], *, inverted: bool = False
) -> NDArray[np.bool_]:
    """Which rows are failures. With `inverted`, a true flag marks a censored row."""
    missing = [row for row, cell in enumerate(column.cells) if is_missing(cell)]
    if missing and len(column.levels) == 1 and not any(column.cells[row] for row in missing):
        return _ticked(column, missing, failure, notes, inverted)
    if missing:
        raise column.fault(missing, "is a missing status", "Give every row its status.")
    failed = _chosen(column, failure, notes) if failure is not None else _usual(column, inverted)
    is_failure = {cell: level(cell) in failed for cell in set(column.cells)}
    return np.array([is_failure[cell] for cell in column.cells])


def _ticked(
    column: Column, empty: list[int], failure: object, notes: list[str], inverted: bool
) -> NDArray[np.bool_]:
    """A column with one mark beside some rows. Only the caller can say what the others are."""
    (mark,) = column.levels
    may_be_censoring = mark not in FALSE | FAILED
    if failure is None and not (inverted and may_be_censoring):
        ways = []
        if mark not in NOT_FAILED:
            ways.append(f"{option('failure', mark)} if only the marked rows failed")
        if may_be_censoring:
            ways.append(f"{option('censored', column.handle)} if only the marked are censored")
        raise column.fault(
            empty, "is a missing status", f"Fill it in, or give {', or '.join(ways)}."
        )
    if failure is not None:
        _chosen(column, failure, notes)
    notes.append(f"empty cells in {column} taken as {'failures' if inverted else 'censored'}")
    return np.array([bool(cell) != inverted for cell in column.cells])


def _chosen(column: Column, failure: object, notes: list[str]) -> set[str]:
    chosen = {
        level(value.strip())
        for text in several(failure)
        for value in (
            [text]
            if level(text) in column.levels and not re.match(r"\d,", text)
            else text.split(",")
        )
    }
    if absent := chosen - column.levels:
        raise DataError(
            f"{option('failure', min(absent))} is not in {column}, which holds "
            f"{_values(column.levels)}."
        )
    if others := column.levels - chosen:
        notes.append(f"{_values(others)} in {column} taken as censored")
    return chosen


def _usual(column: Column, inverted: bool) -> frozenset[str]:
    levels = column.levels
    if levels in _LETTERS:
        return frozenset({"f"})
    known = FAILED | NOT_FAILED | TRUE | FALSE
    # A lone F is false in R and a failure elsewhere.
    if is_flags(column) and levels != {"f"}:
        return FALSE if inverted else TRUE
    if levels <= FAILED | NOT_FAILED:
        return FAILED
    odd = [row for row, cell in enumerate(column.cells) if level(cell) not in known]
    remedy = f"give {option('event', column.handle)} and " if inverted else "give "
    remedy += f"{option('failure')} the value or values that mean failure"
    if likely := sorted(levels & FAILED):
        remedy += f", as in {option('failure', likely[0])}"
    if odd and len(levels & known) > 1:
        raise column.fault(
            odd,
            "is not a known status",
            f"The column holds {_values(levels)}. Correct it, or {remedy}.",
        )
    if len(levels) > 2 and all(map(str.isdecimal, levels)):
        remedy += f", {option('weights', column.handle)} if these are counts"
    raise DataError(
        f"The status in {column} is coded {_values(levels)}, first on line "
        f"{column.lines[odd[0] if odd else 0]}, which does not say what a failure is. To settle "
        f"it, {remedy}, or {option('ignore', column.handle)} if it is no status."
    )


def _values(levels: set[str]) -> str:
    return listing([quote(value) for value in sorted(levels)])


def causes(
    column: Column, failed: NDArray[np.bool_] | None
) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """Each row's cause, counted from 1 with 0 for censored, and the label of each cause.

    `failed` is what the file says elsewhere of censoring, if anything.
    """
    spelled = {cell: level(cell) for cell in dict.fromkeys(column.cells)}
    absent = np.array([is_missing(cell) for cell in column.cells])
    caused = ~absent & np.array([spelled[cell] not in _NO_CAUSE for cell in column.cells])
    if failed is None and absent.any():
        raise column.fault(
            np.flatnonzero(absent).tolist(),
            "is a missing cause",
            "Fill it in, with 0 or the word censored for a unit that did not fail, or name a "
            f"status column with {option('event')}.",
        )
    if failed is not None and (clash := np.flatnonzero(failed != caused).tolist()):
        problem = "is no cause, but the row is a failure"
        if caused[clash[0]]:
            problem = "is a cause, but the row is censored"
        raise column.fault(clash, problem, "Correct one or the other.")
    labels: dict[str, str] = {}
    for cell, code in spelled.items():
        if not is_missing(cell) and code not in _NO_CAUSE:
            labels.setdefault(code, code if code.isdecimal() else cell)
    order = sorted(labels, key=lambda code: code.zfill(20) if code.isdecimal() else code)
    numbers = {code: number for number, code in enumerate(order, 1)}
    cause = np.array([numbers.get(spelled[cell], 0) for cell in column.cells], dtype=np.int64)
    return cause, tuple(labels[code] for code in order)


def group_labels(column: Column) -> tuple[str, ...]:
    """Each row's group, as the file spells it."""
    if empty := [row for row, cell in enumerate(column.cells) if not cell]:
        raise column.fault(empty, "names no group", "Fill it in on every row, or remove the row.")
    return tuple(map(str, column.cells))
