"""Every plausible way in which a table's columns could hold its lifetimes.

They may be in one column of times, in the two ends of intervals, in a start and an end, or in a
column of failures beside one of censored times. `choice` decides among the ways that are listed.
"""

from itertools import permutations, product

from aptjax.errors import DataError, option
from aptjax.io.cells import (
    DURATION,
    Column,
    counts_rows,
    is_infinite,
    is_open,
    is_running,
    range_ends,
)
from aptjax.io.choice import Way, choose
from aptjax.io.codes import has_outcomes, is_flags, names_kinds
from aptjax.io.dates import has_serials, holds_dates, spans
from aptjax.io.numbers import USE_DATES, rough
from aptjax.io.options import Options, listing
from aptjax.io.vocabulary import (
    INTERVAL,
    date_role,
    meaning,
    names_dates,
    names_failures,
    names_survivors,
    side,
    words,
)

_COUNTERS = ("period", "interval")
_MOST_PAIRED = 3  # of one kind, so that a wide table does not have millions of pairs


def find(given: dict[str, Column], spare: list[Column], options: Options, *, alone: bool) -> Way:
    """The way that completes what the caller has `given`. `alone`: the file has one column."""
    if "time" in given:
        return Way({}, "")
    if given.keys() & {"lower", "upper", "start", "end", "failed_at", "censored_at"}:
        return _completed(given, spare)
    if alone and spare:
        return choose(f"{spare[0]} may hold times of day.", [_as_times(spare[0], plain=True)])
    ways = _plausible(spare, given, options)
    if not ways:
        dated = f" {USE_DATES}" if any(map(holds_dates, spare)) else ""
        raise DataError(
            f"No column plainly holds the times. Choose one with {option('time')}: "
            f"{listing([*spare, *given.values()], 12)}.{dated}"
        )
    columns = {column for way in ways for column in _columns(way)}
    named = listing(sorted(columns, key=lambda column: column.position))
    return choose(f"It is unclear how to read {named}.", ways)


def with_meaning(columns: list[Column], *roles: str | None) -> list[Column]:
    return [column for column in columns if meaning(column.name) in roles]


def numbers_rows(column: Column) -> bool:
    """Whether the column is the table's first, and counts its rows from 1."""
    return column.position == 1 and column.cells[0] == "1" and counts_rows(column.cells)


def _completed(given: dict[str, Column], spare: list[Column]) -> Way:
    """The other half of a pair that the caller has named one half of."""
    measured = [c for c in spare if _is_measured(c) or not c.sample]
    dated = [c for c in spare if holds_dates(c) or (date_role(c.name) and c in measured)]
    if "failed_at" in given or "censored_at" in given:
        pool = dated if "start" in given else measured
        failures, survivors = _lists(pool)
        role, found = (
            ("censored_at", survivors) if "failed_at" in given else ("failed_at", failures)
        )
        if role in given or not found:
            return Way({}, "")
    elif "start" in given or "end" in given:
        role = "end" if "start" in given else "start"
        found = [column for column in dated if date_role(column.name) == role]
    else:
        role, loose = ("upper", "end") if "lower" in given else ("lower", "start")
        found = [column for column in measured if side(column.name) in (role, loose)]
    if role in given:
        return Way({}, "")
    if not found:
        first, second = ("start", "end") if role in ("start", "end") else ("lower", "upper")
        raise DataError(f"A lifetime needs both {option(first)} and {option(second)}.")
    ways = [Way({role: column}, f"{column} does", plain=True) for column in found]
    return choose(f"Several columns could complete the pair: {listing(found)}.", ways)


def _plausible(spare: list[Column], given: dict[str, Column], options: Options) -> list[Way]:
    """Names that say how to read the table have the first claim, and bare numbers the last."""
    dated = [c for c in spare if holds_dates(c) or (_says_date(c) and c.numeric)]
    if any(map(has_serials, dated)):
        dated += [c for c in spare if c not in dated and date_role(c.name) and has_serials(c)]
    rest = [c for c in spare if c not in dated or not (c.dated or has_serials(c))]
    measured = [column for column in rest if _is_measured(column)]
    if any(column.numeric for column in with_meaning(measured, "time")):
        measured = [column for column in measured if not column.elapsed]
    lengths = set(measured)
    statuses = [*given.values(), *(c for c in rest if c not in lengths or is_flags(c))]
    flagged = bool(given.keys() & {"event", "censored", "cause"}) or any(map(_is_status, statuses))
    unended = [column for column in rest if _awaits_dates(column)]
    by_date = _from_dates(dated, unended, flagged=flagged)
    # A named column wins even if its cells are bad, so that they are reported.
    pool = [column for column in rest if column not in unended] if by_date else spare
    named = with_meaning(measured, "time") or with_meaning(pool, "time")
    bare = _unnamed_times(measured, spare)
    weak = [column for column in with_meaning(bare, "maybe time") if column not in dated]
    if by_date and (options.as_of is not None or options.day_first is not None):
        return by_date
    if by_date and not named:
        if not weak or any(_may_be_covariate(column, by_date[0]) for column in weak):
            return by_date + [_as_times(column, plain=False) for column in weak]
        bare = [column for column in bare if column not in dated]

    # A column with no name, other than an index, may be where the times really are.
    nameless = [c for c in bare if not c.name and c.position > 1 and all(c.cells)]
    times = named + nameless if named else _among(bare)
    ends = [column for column in rest if column in lengths or not column.sample]
    pairs = _pairs(ends, times, statuses, flagged=flagged, options=options)
    lists = _two_lists(ends, times)
    if plain := [way for way in pairs + lists if way.plain]:
        used = {column for way in plain for column in way.options.values()}
        rivals = [c for c in (named if pairs else named + weak) if c not in used]
        return plain + [_as_times(column, plain=False) for column in rivals]
    if len(times) == 1 and not pairs + lists:
        return [_as_times(times[0], plain=True)]
    if pairs and all("start" in way.options and _are_serials(*_columns(way)) for way in pairs):
        return pairs
    ways = [way for column in times for way in _alone(column, pairs + lists)] + pairs + lists
    block = len(times) > 2 or (len(times) == 2 and not times[0].name)
    if block and not named and times[0].counted_in == "line":
        ways.append(Way({"layout": "list"}, "all the numbers are one sample"))
    return ways or [_as_times(column, plain=False) for column in times]


def _columns(way: Way) -> list[Column]:
    return [value for value in way.options.values() if isinstance(value, Column)]


def _is_status(column: Column) -> bool:
    named = meaning(column.name) in ("event", "censored")
    return has_outcomes(column) or (named and is_flags(column))


def _is_measured(column: Column) -> bool:
    """Whether the cells are lengths of time: numbers, durations, or ranges like `0-100`."""
    if column.numeric or column.elapsed:
        return not _is_clock(column)
    if not column.mostly(range_ends):
        return False
    # Lots and versions look like ranges too, but do not follow on from one another.
    first, second = ([*map(range_ends, column.sample[:2]), None])[:2]
    chained = first and second and 0 <= rough(second[0]) - rough(first[1]) <= 1
    return meaning(column.name) == "time" or bool(chained)


def _is_clock(column: Column) -> bool:
    """Whether cells like 10:15:00 may be times of day, with no name to say that they are not."""
    if meaning(column.name) == "time" and words(column.name) != ["time"] and not side(column.name):
        return False
    return column.elapsed and all(
        (match := DURATION.fullmatch(cell)) and not match[1] and int(match[2].split(":")[0]) < 24
        for cell in column.sample
    )


def _says_date(column: Column) -> bool:
    return names_dates(column.name) and "date" in column.name.casefold()


def _awaits_dates(column: Column) -> bool:
    """Whether a column without dates would hold them, had any unit failed."""
    unfailed = not column.sample or (_says_date(column) and column.mostly(is_running))
    return unfailed and date_role(column.name) == "end"


def _may_be_covariate(column: Column, dates: Way) -> bool:
    """Whether a column such as `Age` is something other than the time between the dates."""
    doubtful = words(column.name)[0] in ("age", "year", "month", *_COUNTERS)
    return doubtful and dates.plain and not spans(column, *_columns(dates)[:2])


def _are_serials(first: Column, second: Column) -> bool:
    named = (date_role(first.name), date_role(second.name)) == ("start", "end")
    return named and has_serials(first) and has_serials(second)


def _are_lifetimes(column: Column) -> bool:
    return not any(cell == "0" or is_infinite(cell) for cell in column.sample)


def _has_gaps(column: Column) -> bool:
    unlike_numbers = {cell for cell in column.cells if not cell[-1:].isdecimal()}
    return any(is_open(cell) or is_infinite(cell) for cell in unlike_numbers)


def _ordered(first: Column, second: Column) -> bool:
    """Whether the first is at most the second, but for a few rows that may be mistakes."""
    if first.elapsed or second.elapsed:
        return first.elapsed and second.elapsed and first.position < second.position
    rows = zip(map(rough, first.cells[:200]), map(rough, second.cells[:200]), strict=False)
    gaps = [high - low for low, high in rows]
    return 4 * sum(gap < 0 for gap in gaps) <= sum(gap >= 0 for gap in gaps)


def _unnamed_times(measured: list[Column], spare: list[Column]) -> list[Column]:
    """The columns that could be the times, though no name says so. Row numbers never are."""
    headed = any(column.name for column in spare)
    values = [c for c in measured if not is_flags(c) and not (headed and _is_index(c))]
    # R calls its row names X when it reads them back.
    found = [
        column
        for column in with_meaning(values, None, "maybe time")
        if not counts_rows(column.cells) or (meaning(column.name) and column.name != "X")
    ]
    if any(date_role(column.name) == "start" for column in found):  # as in `Built, Failed`
        found += [c for c in with_meaning(values, "event") if _ordered(found[0], c)]
    if found:
        return found
    counters = with_meaning(values, None, "maybe time")
    # In `Quarter, Failures` the first counts periods, and the second units.
    if others := with_meaning(values, "event"):
        return counters + others
    # 1, 2, 3 may be times, where they are few or have no header, and only a status is beside them.
    alone = all(c in counters or is_flags(c) or has_outcomes(c) for c in spare)
    return [column for column in counters if alone and (len(column.cells) < 5 or not headed)]


def _is_index(column: Column) -> bool:
    """Whether it is the unnamed first column of R or pandas, perhaps sorted or filtered."""
    if column.name or column.position > 1 or not all(map(str.isdecimal, column.sample)):
        return False
    distinct = len(set(column.sample)) == len(column.sample)
    dense = max(map(float, column.sample)) <= 3 * len(column.cells)
    return counts_rows(column.cells) or (distinct and dense)


def _among(bare: list[Column]) -> list[Column]:
    """Beside a column `t` or `x`, those with longer names are covariates, unless like `t2`."""
    weak = [c for c in with_meaning(bare, "maybe time") if words(c.name)[0] not in _COUNTERS]
    if len(weak) != 1 or (letter := weak[0].name.casefold()) not in ("t", "x"):
        return bare
    return [c for c in bare if len(c.name) <= 1 or words(c.name)[:1] == [letter]]


def _as_times(column: Column, *, plain: bool) -> Way:
    if _is_clock(column):
        return Way({"time": column}, f"{column} holds durations, and not times of day")
    return Way({"time": column}, f"{column} holds the times", plain)


def _alone(column: Column, pairs: list[Way]) -> list[Way]:
    """The column as the times, if it can be, with the answer to what would be asked next."""
    partners = [c for way in pairs if column in _columns(way) for c in _columns(way)]
    partners = [other for other in partners if other is not column]
    if _has_gaps(column):
        short = _ends_early(column) and not any(side(c.name) for c in [column, *partners])
        short = short and "*" not in column.cells and _are_lifetimes(column)
        short = short and not with_meaning(partners, "censored", "censoring time")
        return [Way({"failed_at": column}, f"{column} alone holds the times")] if short else []
    if partners and not _are_lifetimes(column):
        return []
    way = _as_times(column, plain=False)
    doubted = with_meaning(partners, "maybe entry", "lower", "upper", "censoring time")
    return [way._replace(options={"time": column, "ignore": doubted[0]}) if doubted else way]


def _pairs(
    measured: list[Column],
    times: list[Column],
    statuses: list[Column],
    *,
    flagged: bool,
    options: Options,
) -> list[Way]:
    """The ways that take two columns of numbers from each row. `flagged`: there is a status."""
    lowers, uppers = (with_meaning(measured, end)[:_MOST_PAIRED] for end in ("lower", "upper"))
    named = with_meaning(times, "time")
    # `u` is an upper end only beside a lower one, and if any named times lie between them.
    uppers = uppers or [
        column
        for column in measured
        if column.name.casefold() == "u"
        and all(_ordered(low, time) and _ordered(time, column) for low in lowers for time in named)
    ]
    if lowers and uppers and not all(map(is_flags, lowers + uppers)):
        return [_as_intervals(low, high, plain=True) for low in lowers for high in uppers]
    sided = [column for column in measured if side(column.name) and not is_flags(column)]
    strict = with_meaning(sided, "lower", "upper", "maybe entry")
    few = [c for c in times if not numbers_rows(c)] if len(times) <= _MOST_PAIRED else []
    ways = []
    for first, second in permutations([*dict.fromkeys(sided + few)][: 2 * _MOST_PAIRED], 2):
        sides = side(first.name), side(second.name)
        backwards = sides == (None, None) and second.position != first.position + 1
        if backwards or sides[0] in ("upper", "end") or sides[1] in ("lower", "start"):
            continue
        # A loose name, such as `low` or `to`, does not unsettle times that are found without it.
        timed = [column in times for column in (first, second)]
        # Nor does a letter, such as `L` for a load, unless it stands where a lower end would.
        beside = second.position == first.position + 1 and (not named or "0" in first.levels)
        firm = any(c in strict and (len(c.name) > 2 or beside) for c in (first, second))
        unsettles = all(timed) or (firm and (any(timed) or not named))
        if (unsettles or not times) and _ordered(first, second):
            if _are_ends(first, second, statuses, measured):
                ways.append(_as_intervals(first, second, plain=True))
            else:
                ways += _as_pair(first, second, options, flagged=flagged)
    return ways


def _as_intervals(lower: Column, upper: Column, *, plain: bool) -> Way:
    return Way({"lower": lower, "upper": upper}, "each unit failed between the two", plain)


def _are_ends(
    first: Column, second: Column, statuses: list[Column], measured: list[Column]
) -> bool:
    """Whether two ordered columns can only be the ends of intervals."""
    sides = side(first.name), side(second.name)
    kinds = [column.levels for column in statuses if names_kinds(column)]
    if kinds and (kinds[0] & INTERVAL or first.cells == second.cells or _has_gaps(second)):
        return True
    if sides[0] == "lower" and words(first.name)[0] in ("last", "previous"):
        return True
    if None in sides:
        return False
    starred = "*" in first.cells or "*" in second.cells or any(map(is_infinite, second.sample))
    # In a table of counts by period, each row starts where the last one ended.
    counts = with_meaning(measured, "weights", "maybe weights", "event")
    tabulated = not all(map(is_flags, counts)) or bool(with_meaning(counts, "weights"))
    tabulated = tabulated and first.cells[1:] == second.cells[:-1]
    firm = sides != ("start", "end") and second.position == first.position + 1
    return firm or starred or tabulated or _has_gaps(first)


def _as_pair(first: Column, second: Column, options: Options, *, flagged: bool) -> list[Way]:
    """Two ordered columns are an interval, an entry and an exit, or a start and an end."""
    sides = side(first.name), side(second.name)
    less = Way({"start": first, "end": second}, "each lifetime is the second less the first")
    dated = (date_role(first.name), date_role(second.name)) == ("start", "end")
    if (dated or None not in sides) and options.as_of is not None:
        return [less._replace(plain=True)]
    if _are_serials(first, second):
        return [less._replace(condition="they are a spreadsheet's dates")]
    ways = []
    tied, unended = any(map(str.__eq__, first.cells, second.cells)), _has_gaps(second)
    # A censored row of intervals has one end, or the same time twice.
    if not flagged or unended or tied:
        ways.append(_as_intervals(first, second, plain=False))
    if _has_gaps(first) or "lower" in sides or "upper" in sides:
        return ways
    if not unended and options.entry is None:
        condition = "units were watched from the first age, and left at the second"
        ways.append(Way({"entry": first, "time": second}, condition))
    if not (tied or first.elapsed) and (not unended or date_role(first.name) == "start"):
        ways.append(less)
    return ways


def _lists(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """The columns whose names suit a list of failures, and a list of censored times."""
    values = [column for column in columns if not is_flags(column)]
    survivors = [
        column
        for column in values
        if meaning(column.name) in ("censored", "censoring time")
        or (holds_dates(column) and date_role(column.name) == "last seen")
        or names_survivors(column.name)
        or words(column.name)[:1] in (["survivors"], ["runouts"])
    ]
    return [c for c in values if names_failures(c.name) and c not in survivors], survivors


def _ends_early(column: Column) -> bool:
    """Whether the column has empty cells only below its values."""
    filled = [not is_open(cell) for cell in column.cells]
    return filled == sorted(filled, reverse=True)


def _two_lists(measured: list[Column], times: list[Column]) -> list[Way]:
    """The ways in which one column lists failures, and another censored times."""
    failures, survivors = _lists(measured)
    named = bool(failures and survivors)
    if not survivors and not any(map(_has_gaps, failures + times[:2])):
        return []
    others = [column for column in times if column not in failures + survivors]
    if not failures and not survivors and len(times) == 2:
        failures, survivors = times[:1], times[1:]
    failures, survivors = ((own or others)[:_MOST_PAIRED] for own in (failures, survivors))
    ways = []
    for failed, censored in product(failures, survivors):
        pair = [failed, censored]
        rest = [c for c in measured if c not in pair and meaning(c.name) != "id" and c.name]
        rows = zip(failed.cells, censored.cells, strict=False)
        uneven = len(failed.cells) != len(censored.cells) or any(map(_has_gaps, pair))
        apart = all(is_open(one) or is_open(other) for one, other in rows)
        listed = uneven and (apart or all(map(_ends_early, pair)))
        # Two full columns may count units at the times in a third, or be two times of each unit.
        timed = "time" in words(censored.name)
        full = named and not (uneven or rest or timed)
        possible = listed or full or (timed and meaning(censored.name) == "censoring time")
        possible = possible or (named and not with_meaning(rest, "time", "maybe time"))
        fit = all(_are_lifetimes(c) and not side(c.name) for c in pair)
        if possible and fit and failed is not censored:
            condition = "each number is a unit: failed in the first, censored in the second"
            plain = named and (listed or full)
            ways.append(Way({"failed_at": failed, "censored_at": censored}, condition, plain))
    return ways


def _from_dates(dated: list[Column], unended: list[Column], *, flagged: bool) -> list[Way]:
    """The ways that count each unit's age from a start date."""
    if not dated or len(dated + unended) < 2:
        return []
    starts, ends, seen = (
        [column for column in dated + unended if date_role(column.name) == role][:_MOST_PAIRED]
        for role in ("start", "end", "last seen")
    )
    # The day on which a unit was last seen ends its life only if a status says how.
    plain = bool(starts and (ends or (seen and flagged)))
    plain = plain and all(c.dated or has_serials(c) for c in starts + ends + seen if c in dated)
    if not ends:
        ends, seen = seen, []
    others = [c for c in dated if not date_role(c.name)][:_MOST_PAIRED]
    ways = []
    for start in starts or others:
        for end in ends or others:
            if not starts and not ends and end.position <= start.position:
                continue
            # Beside a failure date, any other end is when a unit left without failing.
            exits = [c for c in ends + seen if not names_failures(c.name)]
            if names_failures(end.name) and exits:
                ways += [
                    Way(
                        {"start": start, "failed_at": end, "censored_at": last},
                        f"a unit with no date in {end} was last seen working at {last}",
                        plain,
                    )
                    for last in exits
                ]
            elif not any(names_failures(other.name) for other in ends) or end not in exits:
                span = f"each life runs from {start} to {end}"
                ways.append(Way({"start": start, "end": end}, span, plain and not seen))
    return ways
