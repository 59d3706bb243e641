"""Exceptions and warnings that callers can catch, and the messages that packages share."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any


class DataError(ValueError):
    """The data cannot be read or fitted. The message names the cause and the remedy.

    >>> import aptjax as apt
    >>> try:
    ...     apt.fit(apt.APE, [2.0, -1.0, 3.0])
    ... except apt.DataError as error:
    ...     print("negative" in str(error))
    True
    """


class FitWarning(UserWarning):
    """At least one fit of a call ended with a status other than `CONVERGED`.

    >>> import aptjax as apt
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=apt.FitWarning):
    ...     fit = apt.fit(apt.Weibull, apt.datasets.load("aircon"), bounds={"shape": (1, None)})
    >>> print(fit.status)
    BOUNDARY
    """


def unknown(kind: str, given: object, choices: Iterable[str]) -> str:
    """The message for a name that is not among `choices`, with the nearest one if any is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(given).casefold(), by_folded, n=1, cutoff=0.7)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    return f"Unknown {kind} {given!r}.{hint} Choose from: {', '.join(by_folded.values())}."


def option(name: str, value: str | int | None = None) -> str:
    """An option as both Python and the command line spell it: `decimal=',' (--decimal ',')`."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    text = quote(value) if isinstance(value, str) else str(value)
    bare = str(value).isalnum() and str(value) in text
    return f"{name}={text} ({flag} {value if bare else text})"


def quote(text: str) -> str:
    """Text from a file, short enough for a message and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def checked_level(level: Any) -> float:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, but is {level!r:.60}.")
    return float(level)


def checked_count(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, but is {value!r:.60}.")
    return int(value)
