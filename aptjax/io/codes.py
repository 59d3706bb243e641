"""Columns of codes: what became of each unit, and in which group."""

import re
from collections import Counter
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from aptjax.errors import DataError, option, quote
from aptjax.io.cells import Column, is_missing, is_number, is_open, is_running, level
from aptjax.io.choice import Way, choose, leaving_out, offer
from aptjax.io.dates import holds_dates
from aptjax.io.options import listing, several
from aptjax.io.vocabulary import (
    EXACT,
    FAILED,
    FALSE,
    INTERVAL,
    LEFT,
    NOT_FAILED,
    RIGHT,
    SURVIVED,
    TRUE,
)


class Kind(IntEnum):
    """What a status says of a row."""

    FAILED = 0
    CENSORED = 1
    """Not seen to fail, which beside one time means still working."""
    EXACT = 2
    RIGHT = 3
    LEFT = 4
    INTERVAL = 5


Kinds = NDArray[np.int8]

# Reliability programs write F for a failure, and S or C for a suspended or censored unit.
_LETTERS = ({"f", "s"}, {"f", "c"})
_WORDS = {
    word: kind
    for kind, spellings in {
        Kind.FAILED: FAILED | {"f"},
        Kind.RIGHT: NOT_FAILED | RIGHT,
        Kind.CENSORED: {"censored", "censor", "cens", "c"},
        Kind.EXACT: EXACT | {"none"},
        Kind.LEFT: LEFT,
        Kind.INTERVAL: INTERVAL,
    }.items()
    for word in spellings
}
_OF_PEOPLE = {"dead", "died", "death", "deceased", "alive", "relapse", "relapsed", "withdrawn"}
_RIGHT_NAMES = [{"right", word} for word in ("censored", "censor", "cens")]
_SMALL_CODES = {"-1", "0", "1", "2", "3", "4"}
_R_CODES = {"0": Kind.RIGHT, "1": Kind.EXACT, "2": Kind.LEFT, "3": Kind.INTERVAL}


def is_spoiled_flags(column: Column) -> bool:
    """Whether the column would be flags, or F and S, but for a few cells of other text."""
    if len(column.levels) > len(column.cells) / 3 + 2:
        return False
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


def names_kinds(column: Column) -> bool:
    """Whether the values are kinds of censoring, unlike the Left and Right of a column `wheel`."""
    levels = column.levels
    known = levels & _WORDS.keys()
    if not known & (LEFT | RIGHT - {"s"} | INTERVAL) or 2 * len(known) <= len(levels):
        return False
    # A column `service` may say Interval in every row.
    if any(len(word) > 3 for word in known - {"left", "right", "none"}) and known != {"interval"}:
        return True
    role = column.meaning
    if role in ("event", "censored", "left_censored"):
        return bool(known & {"left", "right", "interval", "f", "e", "<", ">"}) or levels == {
            "l",
            "r",
        }
    telling = role is None and "i" in known and bool(known & {"l", "r"})
    lettered = "f" in known and (role == "maybe event" or telling)
    return lettered or levels == {"<", "="}


def has_r_codes(column: Column) -> bool:
    """Whether a status beside two times has the codes of R's `Surv(type = "interval")`."""
    return {"3"} < column.levels <= _R_CODES.keys()


def status_ways(column: Column, *, named: bool, coded: bool) -> list[Way]:
    """How a column could mark censoring. `named`: it is known to; `coded`: `failure` is given."""
    name = set(column.words)
    says_how = column.meaning != "censored" or has_outcomes(column) or names_kinds(column)
    if named and (coded or says_how or column.levels in ({"s"}, {"f"})):
        return [Way({"event": column}, "", plain=True)]
    if holds_dates(column):
        return [Way({"event": column}, "only the units that have a date in it failed")]
    if _is_ticked(column):
        return _tick_ways(column)
    if column.levels in ({"s"}, {"c"}):
        return [Way({"censored": column}, "no unit has failed")]
    if column.levels == {"left", "right"}:
        return [Way({"event": column}, "Left and Right are kinds of censoring")]
    if not column.flags:
        return _code_ways(column) + ([leaving_out(column)] if named else [])
    true = "1 or true means"
    right = Way({"censored": column}, f"{true} still working", name in _RIGHT_NAMES)
    if right.plain:
        return [right]
    ways = [Way({"event": column}, f"{true} failed"), right][:: -1 if named else 1]
    if not name & {"alive", "survived", "suspended", "running", "runout", "free", "not"}:
        ways.append(Way({"left_censored": column}, f"{true} failed by that time, or below it"))
    if name & {"detected", "detect", "quantified"}:
        seen = min(column.levels & TRUE, default="1")
        below = "the other values lie below their limits"
        ways.insert(0, Way({"left_censored": column, "failure": seen}, below))
    return ways


def kinds(
    column: Column, role: str, failure: object, notes: list[str], *, intervals: bool = False
) -> Kinds:
    """Each row's `Kind`, by a column in the role `event`, `censored` or `left_censored`."""
    if holds_dates(column):
        notes.append(f"a date in {column} taken as true")
        undated = np.array([is_open(cell) or is_running(cell) for cell in column.cells])
        return np.where(undated == (role == "event"), _unseen(role), Kind.FAILED).astype(np.int8)
    if _is_ticked(column):
        by_level = _ticked(column, role, failure, notes)
    elif missing := [row for row, cell in enumerate(column.cells) if is_missing(cell)]:
        raise column.fault(missing, "is a missing status", "Give every row its status.")
    elif failure is not None:
        by_level = _as_told(column, role, failure, notes)
    elif intervals and has_r_codes(column):
        notes.append(f"{column} is coded as in R: 0 right, 1 exact, 2 left, 3 interval")
        by_level = _R_CODES
    else:
        by_level = _usual(column, role)
    by_cell = {cell: int(by_level[level(cell)]) for cell in set(column.cells)}
    return np.array([by_cell[cell] for cell in column.cells], np.int8)


def _unseen(role: str) -> Kind:
    return Kind.LEFT if role == "left_censored" else Kind.CENSORED


def _is_ticked(column: Column) -> bool:
    """Whether the column has one mark beside some rows, and nothing beside the others."""
    cells = set(column.cells)
    return len(column.levels) == 1 and "" in cells and not any(map(is_missing, cells - {""}))


def _tick_ways(column: Column) -> list[Way]:
    (mark,) = column.levels
    if mark in LEFT - {"l", "left"}:
        return [Way({"left_censored": column}, "the marked rows had failed by that time")]
    ways = []
    if mark not in NOT_FAILED:
        ways.append(Way({"event": column, "failure": mark}, "only the marked rows failed"))
    if mark not in FALSE | FAILED:
        ways.append(Way({"censored": column}, "only the marked rows were still working"))
    if mark not in FALSE | FAILED | NOT_FAILED | RIGHT | {"+"}:
        ways.append(Way({"left_censored": column}, "the marked rows had failed by that time"))
    return ways


def _ticked(column: Column, role: str, failure: object, notes: list[str]) -> dict[str, Kind]:
    """Only the caller can say what the unmarked rows are."""
    (mark,) = column.levels
    if failure is not None:
        _chosen(column, failure)
        notes.append(f"empty cells in {column} taken as censored")
        return {mark: Kind.FAILED, "": _unseen(role)}
    if role == "event" or mark in FALSE | FAILED:
        empty = [row for row, cell in enumerate(column.cells) if not cell]
        raise column.fault(empty, "is a missing status", _or_else("Fill it in", _tick_ways(column)))
    notes.append(f"empty cells in {column} taken as failures")
    return {mark: Kind.LEFT if mark in LEFT - {"l", "left"} else _unseen(role), "": Kind.FAILED}


def _or_else(remedy: str, ways: list[Way]) -> str:
    return f"{remedy}, or {offer(ways, 'give')}"


def _as_told(column: Column, role: str, failure: object, notes: list[str]) -> dict[str, Kind]:
    """The values in `failure` are failures. A word that names its kind of censoring keeps it."""
    chosen = _chosen(column, failure)
    technical = names_kinds(column) and bool(column.levels & (RIGHT | INTERVAL | EXACT))
    kept = {
        word: _WORDS[word]
        for word in column.levels & (LEFT | INTERVAL)
        if technical or "cens" in word
    }
    if others := column.levels - chosen - kept.keys():
        notes.append(f"{_values(others)} in {column} taken as censored")
    return dict.fromkeys(others, _unseen(role)) | kept | dict.fromkeys(chosen, Kind.FAILED)


def _chosen(column: Column, failure: object) -> set[str]:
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
    return chosen


def _usual(column: Column, role: str) -> dict[str, Kind]:
    levels = column.levels
    # A lone F is false in R and a failure elsewhere.
    lone = levels == {"f"} and "s" not in column.words
    if column.flags and levels != {"f"}:
        failed = TRUE if role == "event" else FALSE
        return {word: Kind.FAILED if word in failed else _unseen(role) for word in levels}
    spelled = levels in _LETTERS or levels <= FAILED | NOT_FAILED or names_kinds(column)
    spelled |= levels in ({"s"}, {"f"}) or (levels == {"c"} and role != "event")
    if levels <= _WORDS.keys() and (spelled or levels == {"left", "right"}) and not lone:
        if "left" in levels and role != "left_censored" and _may_have_left(levels):
            left = Way({"left_censored": column}, "such a unit had failed by that time")
            choose(f"'Left' in {column} may mean two things.", [left, *_code_ways(column)])
        unseen = {word: _unseen(role) for word in levels if _WORDS[word] is Kind.CENSORED}
        return _WORDS | unseen
    known = _WORDS.keys() if names_kinds(column) else FAILED | NOT_FAILED | TRUE | FALSE
    odd = [row for row, cell in enumerate(column.cells) if level(cell) not in known]
    holds = f"The column holds {_values(levels)}."
    if odd and names_kinds(column):
        raise column.fault(odd, "is not a known status", "Write Left, Right, Interval or Failed.")
    if odd and len(levels & known) > 1 and not all(map(is_number, levels)):
        remedy = _or_else(f"{holds} Correct it", _code_ways(column))
        raise column.fault(odd, "is not a known status", remedy)
    ways = _code_ways(column)
    if not levels & (FAILED | NOT_FAILED):
        ways.append(leaving_out(column, "it is no status"))
    several = " If several values mean failure, list them all." if len(levels) > 2 else ""
    raise DataError(
        f"The status in {column} is coded {_values(levels)}, first on {column.counted_in} "
        f"{column.lines[odd[0] if odd else 0]}, which does not say what a failure is."
        f"{other_kinds(column)}{several} {offer(ways)}"
    )


def _may_have_left(levels: set[str]) -> bool:
    """Whether `left` may mean that someone left a study or a job."""
    technical = levels & (FAILED | EXACT | INTERVAL | RIGHT | {"f", "none"})
    return not technical or bool(levels & _OF_PEOPLE)


def other_kinds(column: Column) -> str:
    """The remedy for codes of more than two kinds, which no option can express."""
    if len(column.levels) < 3 or not column.levels <= _SMALL_CODES:
        return ""
    return " If a code means left- or interval-censored, write Left, Right, Interval and Failed."


def _code_ways(column: Column) -> list[Way]:
    """Which values could mean failure, and whether the numbers could be counts instead."""
    levels = column.levels
    whole = all(map(str.isdecimal, levels))
    choices = sorted(levels - NOT_FAILED - {"-1"})[:4]
    if levels & FAILED:
        choices = [",".join(sorted(levels & FAILED))]
    elif whole and len(levels) > 2 and not levels <= _SMALL_CODES:
        choices = []
    if whole and "0" in levels and len(levels) > 2:
        choices.append(",".join(sorted(levels - {"0"})))
    condition = "those rows failed, and all others were still working"
    ways = [Way({"event": column, "failure": x}, condition) for x in choices if len(x) <= 60]
    if whole and not levels <= {"1", "2"} and "status" not in column.words:
        ways.append(Way({"weights": column}, "it counts the failures in each row"))
    return ways


def _values(levels: set[str]) -> str:
    return listing([quote(value) for value in sorted(levels)])


def group_labels(column: Column) -> tuple[str, ...]:
    """Each row's group, as the file spells it."""
    if empty := [row for row, cell in enumerate(column.cells) if not cell]:
        raise column.fault(empty, "names no group", "Fill it in on every row, or remove the row.")
    return tuple(map(str, column.cells))
