"""The file that says what a stored study is: writing it, reading it and checking it."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aptjax.data.batch import MAX_ROWS
from aptjax.studies import checks
from aptjax.studies.identity import digest
from aptjax.studies.outline import Outline

MANIFEST = "manifest.json"
_FORMAT, _FORMAT_VERSION = "aptjax-study", 1
_ABSENT = "absent"


class StudyError(ValueError):
    """A study's folder holds another design, is in use or is damaged, or its cluster has failed.

    >>> import aptjax as apt, tempfile
    >>> with tempfile.TemporaryDirectory() as empty:
    ...     try:
    ...         apt.load_study(empty)
    ...     except apt.StudyError as error:
    ...         print(empty in str(error))
    True
    """


@dataclass(frozen=True)
class Manifest:
    outline: Outline
    reps: int
    """The most that any call has asked for."""
    aptjax_version: str
    """The release that began the study."""

    def text(self) -> str:
        content = {
            "format": _FORMAT,
            "format_version": _FORMAT_VERSION,
            "aptjax_version": self.aptjax_version,
            "reps": self.reps,
            "design": self.outline.design,
            "models": self.outline.models,
            "own_families": self.outline.own_families,
            **({"own_priors": self.outline.own_priors} if self.outline.own_priors else {}),
        }
        return json.dumps({**content, "checksum": digest(content)}, indent=1) + "\n"

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        file = folder / MANIFEST
        if not file.is_file():
            cause = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
            raise StudyError(f"{folder} is not a study: {cause}. Give the folder that was `out`.")
        remedy = (
            "Restore it from a copy. Or begin the same study in a new folder, and copy the "
            f"{MANIFEST} from there: the results here are still good."
        )
        if file.stat().st_size > checks.MAX_MANIFEST_BYTES:
            raise StudyError(
                f"{file} is damaged: the limit is {checks.MAX_MANIFEST_BYTES:,} bytes. {remedy}"
            )
        try:
            content = json.loads(file.read_bytes())
            intact = isinstance(content, dict) and content.pop("checksum", None) == digest(content)
        except (ValueError, RecursionError) as cause:
            raise StudyError(f"{file} is damaged: {cause}. {remedy}") from None
        if not isinstance(content, dict) or content.get("format") != _FORMAT:
            raise StudyError(f"{file} is not the manifest of an aptjax study.")
        if isinstance(version := content.get("format_version"), int) and version > _FORMAT_VERSION:
            raise StudyError(
                f"{file} has format version {version}, but this aptjax reads "
                f"version {_FORMAT_VERSION}. Upgrade aptjax."
            )
        if not intact:
            raise StudyError(f"{file} is damaged or was edited: its checksum is wrong. {remedy}")
        if fault := _first_fault(content):
            raise StudyError(f"{file} is damaged or was edited: {fault}. {remedy}")
        own = content["own_families"], content.get("own_priors", {})
        outline = Outline(content["design"], content["models"], *own)
        return cls(outline, content["reps"], content["aptjax_version"])


def differences(stored: Outline, asked: Outline) -> list[str]:
    """A line for each entry in which two designs differ."""
    if changes := list(_changed("", stored.design, asked.design)):
        return changes
    formulas = {
        "family": (stored.own_families, asked.own_families),
        "prior": (stored.own_priors, asked.own_priors),
    }
    return [
        f"{name} has another formula than the stored {kind} of that name"
        for kind, (there, here) in formulas.items()
        for name in {**there, **here}
        if not _same_values(there.get(name, []), here.get(name, []))
    ]


def _same_values(stored: list[float], asked: list[float]) -> bool:
    """−1 was stored for NaN, as where a formula overflowed that now has a value."""
    if len(stored) != len(asked):
        return False
    return bool((np.isclose(stored, asked, 1e-9, 1e-14) | np.equal(stored, -1)).all())


def _changed(key: str, stored: Any, asked: Any) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(asked, dict):
        for name in {**stored, **asked}:
            inner = f"{key}.{name}" if key else name
            yield from _changed(inner, stored.get(name, _ABSENT), asked.get(name, _ABSENT))
    elif key == "truths" and len(stored) != len(asked):
        yield f"truths: {len(stored)} there, {len(asked)} here"
    elif key == "truths":
        for index, pair in enumerate(zip(stored, asked, strict=True)):
            yield from _changed(f"{key}[{index}]", *pair)
    elif stored != asked:
        yield f"{key}: {stored} there, {asked} here"


# A checksum shows damage, but not that another program wrote the manifest well, so its shape is
# also held against a pattern. In a pattern, a dict names the keys that must be there, or with the
# key `str` describes them all. A list describes its items, a tuple gives alternatives, and a
# function is a test.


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


def _missing(value: Any) -> bool:
    return value is NotImplemented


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
    "prior": (_missing, {str: {"family": _text, "params": {str: _number}}}),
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
    "reps": _whole(1, checks.MAX_FITS),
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
    "own_priors": (_missing, {str: [_number]}),
}


def _first_fault(manifest: dict[str, Any]) -> str | None:
    """What keeps this from being the manifest of a study. Unknown keys are allowed."""
    if key := next(_faults("", manifest, _MANIFEST), None):
        return f"{key.lstrip('.')!r:.80} is missing or of the wrong kind"
    design, models = manifest["design"], manifest["models"]
    sizes, methods = design["sizes"], design["methods"]
    if len(models) * len(sizes) > checks.MAX_CELLS:
        return f"it has over {checks.MAX_CELLS:,} pairs of a truth and a sample size"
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
