"""Decide which column plays which role. What could mark censoring is used or asked about."""

from aptjax.errors import DataError, option, quote, unknown
from aptjax.io.cells import USE_DURATIONS, Column, counts_rows, is_missing
from aptjax.io.codes import has_outcomes, is_flags, is_spoiled_flags, marks_censoring
from aptjax.io.options import ColumnName, Options, listing, several
from aptjax.io.vocabulary import (
    FAILED,
    STILL_WORKING,
    TIME_UNITS,
    distinct_units,
    meaning,
    names_survivors,
    words,
)

Roles = dict[str, Column]

_MARKS = {"*", "+", ">", "\u2020", "x", "c", "s", "1", "yes"}  # set beside some rows only


def assign(columns: list[Column], options: Options, notes: list[str]) -> Roles:
    """The column for each role that the file fills. The unused ones go into `notes`."""
    roles: Roles = {}
    for role, name in options.columns.items():
        column = _find(columns, name, role)
        shared = [other for other, taken in roles.items() if taken is column]
        if shared and {shared[0], role} != {"event", "cause"}:
            raise DataError(f"{option(shared[0])} and {option(role)} both name {column}.")
        roles[role] = column
    ignored = _ignored(columns, options)

    def free() -> list[Column]:
        taken = {*roles.values(), *ignored}
        return [column for column in columns if column not in taken and any(column.cells)]

    _assign_ends(roles, free(), columns, ignored)
    if "lower" not in roles and "time" not in roles:
        roles["time"] = _time(free(), columns, ignored)
    _assign_status(roles, free(), options, notes)
    for role, doubtful in (("entry", "maybe entry"), ("weights", "maybe weights")):
        if role not in roles:
            _assign_named(roles, free(), role, doubtful)
    for column in _meaning(columns, "event", "censored", "entry", "weights"):
        if not any(column.cells) and column not in [*ignored, *roles.values()]:
            raise _ask(column, "is empty", "every row its value")
    for column in free():
        # A progressive test lists the units withdrawn at each failure in such a column.
        withdrawn = meaning(column.name) == "censored" and not is_flags(column)
        if (withdrawn or column.name in ("R", "R_i", "Ri")) and column.numeric:
            raise _ask(column, "may count censored units", "them rows of their own, with a count")
        if column.levels <= TIME_UNITS and distinct_units(column.levels) > 1:
            raise _ask(column, "holds several units of time", "all the times in one unit")
    if len({len(column.cells) for column in roles.values()}) > 1:
        sizes = [f"{column} has {len(column.cells)}" for column in roles.values()]
        raise DataError(f"The vectors differ in length: {listing(sizes)}.")
    if others := [column for column in columns if column not in roles.values()]:
        notes.append(f"not used: {listing(others)}")
    return roles


def unused(columns: list[Column], roles: Roles, options: Options) -> list[Column]:
    """The columns that have no role, and that the caller has not asked to ignore."""
    taken = {*roles.values(), *_ignored(columns, options)}
    return [column for column in columns if column not in taken]


def _ignored(columns: list[Column], options: Options) -> list[Column]:
    """The columns in `ignore`, where one text may name several with commas between."""
    whole = {column.name.casefold() for column in columns}
    return [
        _find(columns, name, "ignore")
        for text in several(options.ignore)
        for name in ([text] if text.casefold() in whole else text.split(","))
    ]


def _find(columns: list[Column], name: ColumnName, role: str) -> Column:
    text = " ".join(str(name).split())
    named = [] if isinstance(name, int) else [column for column in columns if column.name]
    matches = (
        [column for column in named if column.name == text]
        or [
            column
            for column in named
            if " ".join(column.name.split()).casefold() == text.casefold()
        ]
        or [column for column in columns if str(column.position or 1) == text]
    )
    if len(matches) > 1:
        raise DataError(
            f"Columns {listing([column.position for column in matches])} are all named "
            f"{quote(text)}. Choose by position, as in {option(role, matches[0].position)}."
        )
    if not matches:
        choices = [quote(c.name)[1:-1] or str(c.position or 1) for c in columns[:50]]
        raise DataError(f"{option(role)}: {unknown('column', name, choices)}")
    return matches[0]


def _meaning(columns: list[Column], *roles: str | None) -> list[Column]:
    return [column for column in columns if meaning(column.name) in roles]


def _only(candidates: list[Column], role: str, holds: str) -> Column:
    if len(candidates) > 1:
        first = candidates[0]
        twins = sum(column.name == first.name for column in candidates) > 1
        hint = f" If all the numbers are one sample, give {option('layout', 'list')}."
        raise DataError(
            f"Several columns could hold {holds}: {listing(candidates)}. Choose one, as in "
            f"{option(role, first.position if twins else first.handle)}."
            + (hint if role == "time" and (len(candidates) > 2 or not first.name) else "")
        )
    return candidates[0]


def _ask(column: Column, doubt: str, remedy: str) -> DataError:
    subject = f"Column {quote(column.name) if column.name else column.position}"
    return DataError(
        f"{subject} {doubt}. Give {remedy}, or {option('ignore', column.handle)} to leave it out."
    )


def _assign_ends(
    roles: Roles, free: list[Column], columns: list[Column], ignored: list[Column]
) -> None:
    """Find the two ends of intervals."""
    if "time" in roles:
        return
    pool = free + [c for c in columns if not any(c.cells) and c not in ignored]
    found = {
        end: [roles[end]]
        if end in roles
        else [c for c in _meaning(pool, end) if c.numeric or not c.levels]
        for end in ("lower", "upper")
    }
    given = "lower" in roles or "upper" in roles
    if all(found.values()):
        if not given and (times := [c for c in _meaning(free, "time") if c.numeric]):
            raise DataError(
                f"The file has times in {times[0]} and intervals in {found['lower'][0]} and "
                f"{found['upper'][0]}. Give {option('time', times[0].handle)}, or "
                f"{option('lower')} and {option('upper')}."
            )
        roles.update({end: _only(found[end], end, f"the {end} ends") for end in found})
    elif given:
        raise DataError(f"An interval needs both {option('lower')} and {option('upper')}.")
    elif len(columns) > 1:
        for column in found["lower"] + found["upper"]:
            if len(column.name) > 2:
                remedy = f"{option('lower')} and {option('upper')}"
                raise _ask(column, "may hold one end of an interval", remedy)


def _time(free: list[Column], columns: list[Column], ignored: list[Column]) -> Column:
    if len(columns) == 1 and free:
        return free[0]
    numeric = [column for column in free if column.numeric]
    # A named column wins even if its cells are bad, so that they are reported.
    named = _meaning(numeric, "time") or _meaning([c for c in columns if c not in ignored], "time")
    named = [column for column in named if column in free or not any(column.cells)]
    plain = [
        column
        for column in _meaning(numeric, None, "maybe time")
        if not is_flags(column) and (meaning(column.name) or not counts_rows(column.cells))
    ]
    if named:
        nameless = [column for column in plain if not column.name and column.position > 1]
        full = [column for column in nameless if all(column.cells)]
        return _only(named + _meaning(numeric, "censoring time") + full, "time", "the times")
    weak = _meaning(plain, "maybe time")
    if len(weak) == 1 and weak[0].name.casefold() in ("t", "x") and len(plain) > 1:
        plain = [column for column in plain if column in weak or len(column.name) <= 1]
    if not plain:
        plain = [c for c in _meaning(numeric, None, "event") if not is_flags(c)]
    # Beside a start date and an end date, a column such as `load` is seldom the lifetime.
    dates = sum(column.dated for column in free)
    if not plain or (dates > 1 and not weak):
        raise DataError(
            f"No column plainly holds the times. Choose one with {option('time')}: "
            f"{listing(columns, 12)}.{f' {USE_DURATIONS}' if dates else ''}"
        )
    return _only(plain, "time", "the times")


def _assign_status(roles: Roles, free: list[Column], options: Options, notes: list[str]) -> None:
    """Find the column that tells failures from censored times."""
    if "event" in roles or "censored" in roles:
        return
    named = _meaning(free, "event", "censored")
    named += [c for c in free if c not in named and has_outcomes(c)]
    # A `failure` column of free text describes the failures; beside real flags it is no rival.
    named = [c for c in named if is_flags(c) or has_outcomes(c)] or named
    if not named and "cause" not in roles:
        causes = [column for column in _meaning(free, "cause") if marks_censoring(column)]
        if causes and "lower" not in roles and options.failure is None:
            roles["any cause"] = _only(causes, "event", "the status")
            notes.append(f"Any causes in {causes[0]} are pooled; {option('cause')} separates them.")
            return
        named = causes or _unnamed_status(free, roles, options, notes)
    if not named:
        for column in _meaning(free, "censoring time") if "cause" not in roles else []:
            raise _ask(
                column, "may hold censored times", f"one column of times and {option('event')}"
            )
        return
    column = _only(named, "event", "the status")
    if "lower" in roles:
        raise DataError(
            f"Intervals show their own censoring, but {column} marks it too. Write a censored "
            f"row with an empty upper end, and give {option('ignore', column.handle)}."
        )
    if meaning(column.name) == "censored" and not has_outcomes(column) and options.failure is None:
        raise _ask(
            column,
            "is ambiguous, because programs code censoring in opposite ways",
            f"{option('censored', column.handle)} if 1 or true means censored, "
            f"{option('event', column.handle)} if it means failed",
        )
    roles["event"] = column


def _unnamed_status(
    free: list[Column], roles: Roles, options: Options, notes: list[str]
) -> list[Column]:
    """Columns that look like a status, though their names do not say so."""
    coded = [
        column
        for column in _meaning(free, None, "maybe event", "maybe time")
        if len(column.levels) > 1
        and (is_flags(column) or is_spoiled_flags(column) or column.levels <= {"0", "1", "2"})
    ]
    coded = [c for c in coded if not (c.position == 1 and counts_rows(c.cells))]
    coded += [c for c in _meaning(free, "maybe event") if c not in coded and len(c.levels) == 2]
    coded += [c for c in free if c.levels and c.levels <= _MARKS and not all(c.cells)]
    coded += [c for c in free if c.levels == {"u", "c"} or any(map(STILL_WORKING.search, c.levels))]
    coded += [c for c in free if len(c.levels) > 1 and c.levels & FAILED]
    coded += [c for c in free if names_survivors(c.name) and not c.numeric]
    coded = list(dict.fromkeys(coded))
    if options.failure is not None:
        return coded
    headless = not any(column.name for column in [*free, *roles.values()])
    if len(coded) == 1 and is_flags(coded[0]) and headless:
        notes.append(f"no header, so {coded[0]} is taken as 1 = failure, 0 = censored")
        return coded
    for column in coded:
        remedy = (
            f"{option('event', column.handle)} if it marks failures, "
            f"{option('censored', column.handle)} if it marks censored times"
        )
        if not (is_flags(column) or column.numeric or len(column.levels) == 1):
            remedy = f"{option('event', column.handle)} and {option('failure')} if it does"
        raise _ask(column, "may mark censoring", remedy)
    for column in free:
        if column.dated and any(map(is_missing, column.cells)) and FAILED & {*words(column.name)}:
            raise _ask(column, "has no date for some units", "the file a column of status")
    return []


def _assign_named(roles: Roles, free: list[Column], role: str, doubtful: str) -> None:
    """Find the entry times or the counts, which only a name can reveal."""
    holds = {"entry": "times of late entry", "weights": "the count of each row"}[role]
    numeric = [column for column in free if column.numeric]
    certain = [c for c in _meaning(numeric, role) if role != "entry" or not _numbers_rows(c)]
    if certain:
        roles[role] = _only(certain, role, holds)
        return
    for column in _meaning(numeric, role, doubtful):
        if not (column.name.casefold() in ("n", "number") and _numbers_rows(column)):
            raise _ask(column, f"may hold {holds}", f"{option(role, column.handle)} if it does")


def _numbers_rows(column: Column) -> bool:
    return column.position == 1 and column.cells[0] == "1" and counts_rows(column.cells)
