"""The file that says what a stored study is."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aptjax.studies import limits, schema
from aptjax.studies.identity import digest
from aptjax.studies.outline import Outline

MANIFEST = "manifest.json"
_FORMAT, _FORMAT_VERSION = "aptjax-study", 1
_ABSENT = "absent"


class StudyError(ValueError):
    """A study's folder cannot be used: it holds another design, is in use, or is damaged.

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
        if file.stat().st_size > limits.MAX_MANIFEST_BYTES:
            raise StudyError(
                f"{file} is damaged: the limit is {limits.MAX_MANIFEST_BYTES:,} bytes. {remedy}"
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
        if fault := schema.first_fault(content):
            raise StudyError(f"{file} is damaged or was edited: {fault}. {remedy}")
        outline = Outline(content["design"], content["models"], content["own_families"])
        return cls(outline, content["reps"], content["aptjax_version"])


def differences(stored: Outline, asked: Outline) -> list[str]:
    """A line for each entry in which two designs differ."""
    if changes := list(_changed("", stored.design, asked.design)):
        return changes
    return [
        f"{name} has another formula than the stored family of that name"
        for name in {**stored.own_families, **asked.own_families}
        if not _same_values(stored.own_families.get(name, []), asked.own_families.get(name, []))
    ]


def _same_values(stored: list[float], asked: list[float]) -> bool:
    return len(stored) == len(asked) and np.allclose(stored, asked, 1e-9, 1e-14)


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
