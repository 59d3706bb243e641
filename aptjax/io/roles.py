"""Decide which column plays which role. What could bear on the lifetimes is used or asked about."""

from aptjax.errors import DataError, option, quote, unknown
from aptjax.io import layouts
from aptjax.io.causes import marks_censoring
from aptjax.io.cells import (
    Column,
    counts_rows,
    is_infinite,
    is_number,
    is_open,
    level,
    with_meaning,
)
from aptjax.io.choice import Way, choose, leaving_out, one_of
from aptjax.io.codes import (
    has_outcomes,
    is_spoiled_flags,
    names_kinds,
    other_kinds,
    status_ways,
)
from aptjax.io.dates import holds_dates
from aptjax.io.options import ColumnName, Options, listing, several
from aptjax.io.vocabulary import (
    FAILED,
    FALSE,
    NOT_FAILED,
    STILL_WORKING,
    TIME_UNITS,
    TRUE,
    distinct_units,
    names_survivors,
)

Roles = dict[str, Column]

_COVARIATE = "covariate "  # and its name make a covariate's role

_MARKS = {"*", "+", ">", "<", "\u2020", "x", "c", "s", "1", "yes"}  # set beside some rows only
_STATUSES = {"event", "censored", "cause", "any cause"}
_KIND_OF_ROW = {"type", "kind", "of", "data", "obs", "observation", "record"}
# The roles that only a name can reveal: what each holds, and the names that leave it in doubt.
_BY_NAME = {
    "entry": ("ages at entry", "maybe entry"),
    "cutoff": ("the ages by which units had to fail to be in the file", "cutoff"),
    "weights": ("how many units each row stands for", "maybe weights"),
}


def assign(columns: list[Column], options: Options, notes: list[str]) -> Roles:
    """The column for each role that the file fills. The unused ones go into `notes`."""
    roles: Roles = {}
    for role, name in options.columns.items():
        column = _find(columns, name, role)
        shared = [other for other, taken in roles.items() if taken is column]
        if shared and {shared[0], role} != {"event", "cause"}:
            raise DataError(f"{option(shared[0])} and {option(role)} both name {column}.")
        roles[role] = column
    ignored = _listed(columns, options, "ignore").values()
    covariates = _listed(columns, options, "covariates")

    def spare() -> list[Column]:
        taken = {*roles.values(), *ignored, *covariates.values()}
        return [column for column in columns if column not in taken]

    def free() -> list[Column]:
        return [column for column in spare() if any(column.cells)]

    def take(way: Way | None) -> None:
        roles.update(way.columns if way else {})

    take(layouts.find(roles, spare(), options, alone=len(columns) == 1))
    if "left_censored" not in roles:
        take(_left_flags(free()))
    if not roles.keys() & {"event", "censored"}:
        take(_status(free(), roles, options, notes))
    for role in _BY_NAME:
        if role not in roles:
            take(_by_name(free(), role, roles))
    for column in spare():
        if doubt := _doubt(column, roles, options):
            choose(f"{_subject(column)} {doubt}", [leaving_out(column)])
    roles |= {_COVARIATE + name: column for name, column in covariates.items()}
    lists = ("failed_at", "censored_at")
    lengths = {len(column.cells) for role, column in roles.items() if role not in lists}
    if len(lengths) > 1:
        sizes = [f"{column} has {len(column.cells)}" for column in roles.values()]
        raise DataError(f"The vectors differ in length: {listing(sizes)}.")
    if others := [column for column in columns if column not in roles.values()]:
        notes.append(f"not used: {listing(others)}")
    return roles


def unused(columns: list[Column], roles: Roles, options: Options) -> list[Column]:
    """The columns that have no role, and that the caller has not asked to ignore."""
    taken = {*roles.values(), *_listed(columns, options, "ignore").values()}
    return [column for column in columns if column not in taken]


def covariates_in(roles: Roles) -> dict[str, Column]:
    """The covariates' columns, by the names that a formula will use."""
    return {r.removeprefix(_COVARIATE): c for r, c in roles.items() if r.startswith(_COVARIATE)}


def _listed(columns: list[Column], options: Options, role: str) -> dict[str, Column]:
    """The columns in an option that takes several, where one text may have commas between them.

    Each is under the caller's spelling of its name, or else, if given by position, the file's.
    """
    whole = {column.name.casefold() for column in columns}
    found: dict[str, Column] = {}
    for text in several(getattr(options, role)):
        for name in [text] if text.casefold() in whole else map(str.strip, text.split(",")):
            column = _find(columns, name, role)
            if name.isdecimal() and name != column.name:
                unique = [other.name for other in columns].count(column.name) == 1
                name = column.name if column.name and unique else f"column_{name}"
            found[name] = column
    return found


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


def _subject(column: Column) -> str:
    return f"Column {quote(column.name) if column.name else column.position}"


def _left_flags(free: list[Column]) -> Way | None:
    named = with_meaning(free, "left_censored")
    found = [c for c in named if c.flags or (len(c.levels) == 1 and not c.numeric)]
    return one_of(found, "left_censored") if found else None


def _status(free: list[Column], roles: Roles, options: Options, notes: list[str]) -> Way | None:
    """The column that tells failures from censored times."""
    if roles.keys() & {"failed_at", "censored_at"}:
        return None
    if "left_censored" in roles and options.failure is not None:
        return None
    named = [c for c in with_meaning(free, "event", "censored") if not _flags_intervals(c)]
    named += [c for c in free if c not in named and (has_outcomes(c) or names_kinds(c))]
    # A `failure` column of free text describes the failures; beside real flags it is no rival.
    named = [c for c in named if c.flags or has_outcomes(c) or names_kinds(c)] or named
    if len(named) > 1:
        named = [column for column in named if not _counts_censored(column)] or named
    if not named and "cause" not in roles:
        named = [column for column in with_meaning(free, "cause") if marks_censoring(column)]
        if named and "lower" not in roles and options.failure is None:
            notes.append(f"Any causes in {named[0]} are pooled; {option('cause')} separates them.")
            return Way({"any cause": one_of(named, "event").options["event"]}, "")
    if named:
        one_of(named, "event")
        if options.failure is None and _marks_open_ends(named[0], roles):
            return Way({"censored": named[0]}, "")
        ways = status_ways(named[0], named=True, coded=options.failure is not None)
        return choose(
            f"{_subject(named[0])} does not say how it is coded.{other_kinds(named[0])}", ways
        )
    if "cause" in roles:
        return None
    coded = _unnamed_status(free, roles)
    if coded and options.failure is not None:
        return one_of(coded, "event")
    headless = not any(column.name for column in [*free, *roles.values()])
    if len(coded) == 1 and coded[0].flags and headless:
        notes.append(f"no header, so {coded[0]} is taken as 1 = failure, 0 = censored")
        return Way({"event": coded[0]}, "")
    for column in coded:
        ways = [*status_ways(column, named=False, coded=False), leaving_out(column)]
        choose(f"{_subject(column)} may mark censoring.{other_kinds(column)}", ways)
    return None


def _unnamed_status(free: list[Column], roles: Roles) -> list[Column]:
    """Columns that look like a status, though their names do not say so."""
    ends = [c for c in with_meaning(free, "lower", "upper") if len(c.name) > 2]
    coded = [
        column
        for column in with_meaning(free, None, "maybe event", "maybe time") + ends
        if len(column.levels) > 1
        and (column.flags or is_spoiled_flags(column) or column.levels <= {"0", "1", "2"})
    ]
    coded = [c for c in coded if not (c.position == 1 and counts_rows(c.cells))]
    coded += [
        column
        for column in with_meaning(free, "maybe event")
        if len(column.levels) == 2
        or column.levels in ({"s"}, {"c"})
        or ({"0"} < column.levels <= {"-1", "0", "1", "2"})
    ]
    coded += [c for c in free if c.levels and c.levels <= _MARKS and not all(c.cells)]
    coded += [c for c in free if c.levels == {"u", "c"} or any(map(STILL_WORKING.search, c.levels))]
    coded += [c for c in free if len(c.levels) > 1 and c.levels & FAILED]
    coded += [c for c in free if names_survivors(c.name) and not c.numeric]
    # Left and Right may be wheels, unless the name is vague or the two ends need explaining.
    doubled = "upper" in roles and roles["lower"].cells == roles["upper"].cells
    sided = [column for column in free if column.levels == {"left", "right"}]
    coded += [c for c in sided if doubled or {*c.words} <= _KIND_OF_ROW]
    if "end" not in roles and not _has_open_ends(roles):
        ended = [c for c in free if c.date_role == "end" and holds_dates(c)]
        coded += [column for column in ended if column.has_gaps]
    if "upper" in roles and not any(map(str.__eq__, roles["lower"].cells, roles["upper"].cells)):
        return []  # no row could pass for a failure at a known time
    return list(dict.fromkeys(coded))


def _by_name(free: list[Column], role: str, roles: Roles) -> Way | None:
    holds, doubtful = _BY_NAME[role]
    elapsed = any(column.elapsed for column in roles.values())
    numeric = [c for c in free if (c.numeric and not holds_dates(c)) or (elapsed and c.elapsed)]
    certain = [c for c in with_meaning(numeric, role) if role != "entry" or not c.numbers_rows]
    if role == "cutoff":
        # Words among the ages are reported, not taken for a sign that there is no truncation.
        numeric += [
            c for c in free if c.meaning == role and not c.numeric and any(map(is_number, c.sample))
        ]
        numeric = [c for c in with_meaning(numeric, role) if not _ends_the_watch(c, roles)]
        # Where some units outlive the study, a cutoff is as likely to be when that closed.
        outlived = any(len(roles[r].levels) > 1 for r in roles.keys() & _STATUSES)
        outlived |= _has_open_ends(roles)
        certain = [c for c in numeric if not outlived or "trunc" in c.name.casefold()]
    if certain:
        return one_of(certain, role)
    for column in with_meaning(numeric, role, doubtful):
        if not (column.name.casefold() in ("n", "number") and column.numbers_rows):
            ways = [Way({role: column}, "it does"), leaving_out(column)]
            choose(f"{_subject(column)} may hold {holds}.", ways)
    return None


def _has_open_ends(roles: Roles) -> bool:
    return "upper" in roles and roles["upper"].has_gaps


def _marks_open_ends(column: Column, roles: Roles) -> bool:
    """Whether it is true in just the rows that have no upper end, which shows how it is coded."""
    if not (column.meaning == "censored" and column.flags and _has_open_ends(roles)):
        return False
    rows = zip(column.cells, roles["upper"].cells, strict=False)
    return all((level(flag) in TRUE) == (is_open(end) or is_infinite(end)) for flag, end in rows)


def _ends_the_watch(column: Column, roles: Roles) -> bool:
    """Whether it is when units were to be censored: all whose time it equals were."""
    statuses = [roles[role] for role in ("censored", "event", "any cause") if role in roles]
    if "time" not in roles or not statuses:
        return False
    rows = list(zip(roles["time"].cells, column.cells, statuses[0].cells, strict=False))
    reached = {level(status) for time, end, status in rows if level(time) == level(end)}
    return bool(reached) and reached <= (TRUE if "censored" in roles else FALSE) | NOT_FAILED


def _counts_censored(column: Column) -> bool:
    """Life tables and progressive tests list the units withdrawn at each time so."""
    withdrawn = column.meaning in ("censored", "left_censored") and not column.flags
    return column.numeric and (withdrawn or column.name in ("R", "R_i", "Ri"))


def _flags_intervals(column: Column) -> bool:
    return column.words[:2] == ["interval", "censored"] and column.flags


def _doubt(column: Column, roles: Roles, options: Options) -> str | None:
    """Why a column that has no role may still bear on the lifetimes, and what to do if it does."""
    role = column.meaning
    if not any(column.cells):
        needed = role in ("event", "censored", "left_censored", "entry", "weights")
        return "is empty. Fill it in on every row." if needed else None
    if column.levels <= TIME_UNITS and distinct_units(column.levels) > 1:
        return "holds several units of time. Write all the times in one unit."
    if _flags_intervals(column) and "upper" not in roles:
        return "marks intervals, which need two times. Give the file columns named lower and upper."
    if not column.numeric:
        return None
    if _counts_censored(column):
        return "may count censored units. If so, give them rows of their own, with a count."
    # Beside a status, it is when a unit would have been censored, once the caller confirms that.
    stated = options.columns and roles.keys() & {"event", "censored", "cause"}
    if role == "censoring time" and not stated:
        return "may hold censored times. If so, put all the times in one column, beside a status."
    if role in ("lower", "upper") and len(column.name) > 2 and not options.columns:
        return "may hold one end of an interval. If so, add a column for the other."
    return None
