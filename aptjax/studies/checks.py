"""Checks of a design's entries and of its size.

A mistake is reported by its key, whether it came from Python or from a file.
"""

import contextlib
import itertools
import math
import numbers
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from aptjax.errors import unknown

# How large a study may be. docs/limits.md states these.
MAX_FILE_BYTES = 5_000_000
MAX_MANIFEST_BYTES = 200_000_000
MAX_TRUTHS = 10_000
MAX_CELLS = 100_000
"""Truths times sizes. Each has a folder, and entries in the manifest."""
MAX_FITS = 10_000_000_000


@contextlib.contextmanager
def under(key: str) -> Iterator[None]:
    """Put `key` before the message of any mistake found inside."""
    try:
        yield
    except (TypeError, ValueError) as mistake:
        kind = TypeError if isinstance(mistake, TypeError) else ValueError
        raise kind(f"{key}: {mistake}") from None


def whole(key: str, value: Any, least: int) -> int:
    if not _is_number(value) or not (math.isfinite(value) and value == int(value) >= least):
        raise ValueError(f"{key} must be a whole number, {least} or more, but is {value!r:.60}.")
    return int(value)


def number(key: str, value: Any) -> float:
    if not _is_number(value) or math.isnan(value):
        raise ValueError(f"{key} must be one number, but is {value!r:.60}.")
    return float(value)


def share(key: str, value: Any) -> float:
    if not 0 < number(key, value) < 1:
        raise ValueError(f"{key} must lie between 0 and 1, such as 0.9 for 90%, but is {value}.")
    return float(value)


def listed(key: str, value: Any, most: int | None = None) -> list[Any]:
    """One item or several, as a list that is not empty. It stops at one more than `most`."""
    single = isinstance(value, str | Mapping) or getattr(value, "ndim", None) == 0
    several = value if isinstance(value, Iterable) and not single else [value]
    items = list(itertools.islice(several, most and most + 1))
    if not items:
        raise ValueError(f"{key} is empty. Give at least one.")
    return items


def distinct(key: str, items: list[Any]) -> tuple[Any, ...]:
    seen = set()
    for item in items:
        if item in seen:
            raise ValueError(f"{key} lists {item!r} twice. Give each once.")
        seen.add(item)
    return tuple(items)


def table(key: str, value: Any, allowed: Collection[str], kind: str = "key") -> Mapping[str, Any]:
    """A mapping with no key but the allowed ones."""
    if not isinstance(value, Mapping):
        raise TypeError(f"{key} must be keyed by {', '.join(allowed)}, but is {value!r:.60}.")
    for name in value:
        if name not in allowed:
            raise ValueError(f"{key}: {unknown(kind, name, allowed)}")
    return value


def _is_number(value: Any) -> bool:
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(value, int):  # which in Python, and so in its TOML, may be too long for a float
        return not isinstance(value, bool) and abs(value) <= sys.float_info.max
    return isinstance(value, numbers.Real)


def check_count(count: int, limit: int, what: str, remedy: str = "Split it into several.") -> None:
    """Refuse a study that is past one of the limits."""
    if count > limit:
        raise ValueError(f"The study is too large: the limit is {limit:,} {what}. {remedy}")


def check_cells(truths: int, sizes: int) -> None:
    check_count(truths, MAX_TRUTHS, "truths", "Give fewer values, or split it into several.")
    remedy = "Give fewer sizes, or split it into several."
    check_count(truths * sizes, MAX_CELLS, "pairs of a truth and a sample size", remedy)
