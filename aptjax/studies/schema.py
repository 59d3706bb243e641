"""The shape of a manifest. Its checksum shows damage, but not that another program wrote it well.

In a pattern, a dict names the keys that must be there, or with the key `str` describes them all. A
list describes its items, a tuple gives alternatives, and a function is a test.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

from aptjax.data.batch import MAX_ROWS
from aptjax.studies import limits


def _whole(least: int, most: float) -> Callable[[Any], bool]:
    return lambda value: type(value) is int and least <= value <= most


def _number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**1000)


def _text(value: Any) -> bool:
    return isinstance(value, str) and value.isprintable()


def _flag(value: Any) -> bool:
    return isinstance(value, bool)


def _null(value: Any) -> bool:
    return value is None


def _pair(value: Any) -> bool:
    return (
        isinstance(value, list) and len(value) == 2 and all(_null(x) or _number(x) for x in value)
    )


_OPTIONAL = (_number, _null)
_TRUTH = {
    "family": _text,
    "params": {str: _number},
    "fitted": _text,
    "fixed": {str: _number},
    "bounds": {str: _pair},
    "censoring": (_null, {"kind": _text}),
}
_PARAMETER = {
    "name": _text,
    "true": _OPTIONAL,
    "positive": _flag,
    "free": _flag,
    "asymptotic_se": [_OPTIONAL],
}
_MANIFEST = {
    "format_version": _whole(1, 1),
    "aptjax_version": _text,
    "reps": _whole(1, limits.MAX_FITS),
    "design": {
        "truths": [_TRUTH],
        "sizes": [_whole(2, MAX_ROWS)],
        "methods": [_text],
        "seed": _whole(0, math.inf),
        "intervals": (_text, _null),
        "level": _OPTIONAL,
    },
    "models": [{"truth": _text, "fitted": _text, "parameters": [_PARAMETER]}],
    "own_families": {str: [_number]},
}


def first_fault(manifest: dict[str, Any]) -> str | None:
    """What keeps this from being the manifest of a study. Unknown keys are allowed."""
    if key := next(_faults("", manifest, _MANIFEST), None):
        return f"{key.lstrip('.')!r:.80} is missing or of the wrong kind"
    design, models = manifest["design"], manifest["models"]
    sizes, methods = design["sizes"], design["methods"]
    if len(models) * len(sizes) > limits.MAX_CELLS:
        return f"it has over {limits.MAX_CELLS:,} pairs of a truth and a sample size"
    names = [[parameter["name"] for parameter in model["parameters"]] for model in models]
    if any(len(set(items)) < len(items) for items in (sizes, methods, *names)):
        return "it lists a size, a method or a parameter twice"
    lengths = {len(p["asymptotic_se"]) for model in models for p in model["parameters"]}
    if len(models) != len(design["truths"]) or lengths != {len(sizes)}:
        return "its models do not match its design"
    return None


def _faults(key: str, value: Any, pattern: Any) -> Iterator[str]:
    """The keys at which the value departs from the pattern. No list may be empty."""
    if isinstance(pattern, dict) and isinstance(value, dict):
        for name in value if str in pattern else pattern:
            inner = pattern.get(str) or pattern[name]
            yield from _faults(f"{key}.{name}", value.get(name, NotImplemented), inner)
    elif isinstance(pattern, list) and isinstance(value, list) and value:
        for index, item in enumerate(value):
            yield from _faults(f"{key}[{index}]", item, pattern[0])
    elif isinstance(pattern, tuple):
        if all(next(_faults(key, value, choice), None) is not None for choice in pattern):
            yield key
    elif not (callable(pattern) and pattern(value)):
        yield key
