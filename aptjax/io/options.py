"""The reader's options, its limits, and how messages speak of them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Integral

from aptjax.errors import DataError, option

# docs/limits.md states these.
MAX_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000  # a workbook is a zip archive
MAX_LINES = 5_000_000
MAX_COLUMNS = 16_384  # as in Excel
MAX_CELLS = 20_000_000

ColumnName = str | int
"""A column's name in any letter case, or its position counted from 1."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the caller has settled. `read` documents each field, `read_table` the last two."""

    time: ColumnName | None = None
    event: ColumnName | None = None
    censored: ColumnName | None = None
    lower: ColumnName | None = None
    upper: ColumnName | None = None
    entry: ColumnName | None = None
    weights: ColumnName | None = None
    ignore: ColumnName | Sequence[ColumnName] | None = None
    failure: str | int | Sequence[str | int] | None = None
    header: int | None = None
    layout: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    by: ColumnName | None = None
    cause: ColumnName | None = None

    def __post_init__(self) -> None:
        for name, choices in (("decimal", (".", ",")), ("layout", ("table", "list"))):
            if getattr(self, name) not in (None, *choices):
                raise DataError(f"{option(name)} must be {choices[0]!r} or {choices[1]!r}.")
        whole = isinstance(self.header, Integral) and not isinstance(self.header, bool)
        if self.header is not None and (not whole or self.header < 0):
            raise DataError(f"{option('header')} is the header's line number, or 0 for no header.")
        for name, example in (("delimiter", ";"), ("encoding", "cp1252")):
            if not isinstance(getattr(self, name), str | None):
                raise DataError(f"{option(name)} must be text, such as {example!r}.")
        if self.failure is not None and not several(self.failure):
            raise DataError(f"{option('failure')} is empty. Give the values that mean failure.")
        for first, second in (("event", "censored"), ("time", "lower"), ("time", "upper")):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise DataError(f"Give {option(first)} or {option(second)}, not both.")
        if self.censored is not None and self.failure is not None:
            raise DataError(
                f"{option('failure')} goes with {option('event')}, not {option('censored')}."
            )

    @property
    def columns(self) -> dict[str, ColumnName]:
        """The column that the caller named for each role."""
        roles = ("time", "event", "censored", "lower", "upper", "entry", "weights", "by", "cause")
        return {role: getattr(self, role) for role in roles if getattr(self, role) is not None}


def several(value: object) -> list[str]:
    """The values of an option that takes none, one or a sequence."""
    if value is None:
        return []
    single = isinstance(value, str) or getattr(value, "ndim", None) == 0
    if isinstance(value, Collection) and not single:
        return [str(item) for item in value]
    return [str(value)]


def listing(items: Sequence[object], most: int = 6) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def on_lines(lines: Sequence[int]) -> str:
    """`line 4`, or `lines 4, 9`."""
    return f"line{'s' if len(lines) > 1 else ''} {listing(lines)}"


def check_size(count: int, limit: int, unit: str) -> None:
    """Refuse a file that is past one of the limits."""
    if count > limit:
        raise DataError(
            f"The file is too large: the limit is {limit:,} {unit}. Keep only the rows and "
            "columns that you need, or load it with pandas and pass arrays to Lifetimes."
        )
