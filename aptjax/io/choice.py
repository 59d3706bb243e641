"""The reader's one rule: a reading is taken unasked only if it is the only plausible one.

Whatever looks at a file lists every `Way` in which it could be meant, and `choose` decides. A
message is made from the same list, so the options that it suggests are those that would be used.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from aptjax.errors import DataError, option
from aptjax.io.cells import Column
from aptjax.io.options import ROLES, listing

_MOST_SHOWN = 12


class Way(NamedTuple):
    """One plausible reading."""

    options: Mapping[str, Column | str | bool]
    """The options that select it."""
    condition: str
    """When it is the right one, to follow the word `if`."""
    plain: bool = False
    """Whether the file itself says so. A way that is merely possible is never taken unasked."""

    @property
    def columns(self) -> dict[str, Column]:
        return {role: x for role, x in self.options.items() if isinstance(x, Column)}


def choose(doubt: str, ways: Sequence[Way]) -> Way:
    """The only way, if it is plain. Otherwise the caller is asked."""
    if len(ways) == 1 and ways[0].plain:
        return ways[0]
    raise DataError(f"{doubt} {offer(ways)}")


def one_of(columns: Sequence[Column], role: str) -> Way:
    """The only one of these columns, in this role."""
    ways = [Way({role: column}, f"{column} does", plain=True) for column in columns]
    return choose(f"Several columns could hold the {ROLES[role]}: {listing(columns)}.", ways)


def offer(ways: Sequence[Way], verb: str = "Give") -> str:
    """The ways, a line each, with their options."""
    columns = {column for way in ways for column in way.columns.values()}
    names = [column.name for column in columns]

    def spelled(name: str, value: Column | str | bool) -> str:
        if isinstance(value, Column):
            return option(name, value.position if names.count(value.name) > 1 else value.handle)
        if isinstance(value, bool):
            return f"{name}={value} (--{'day' if value else 'month'}-first)"
        return option(name, value)

    lines = [
        f"{' and '.join(spelled(*item) for item in way.options.items())} if {way.condition}"
        for way in ways[:_MOST_SHOWN]
    ]
    if len(ways) > _MOST_SHOWN:
        lines.append("or the like for another column")
    return "\n  ".join([f"{verb} one of:" if len(ways) > 1 else f"{verb}:", *lines])


def leaving_out(column: Column, condition: str = "it has no bearing on the lifetimes") -> Way:
    """The way in which a column plays no role."""
    return Way({"ignore": column}, condition)
