"""Families from text."""

from aptjax.errors import unknown
from aptjax.families.catalogue import FAMILIES
from aptjax.families.family import Family


def as_family(family: Family | str) -> Family:
    """The family itself, or the one that the text names."""
    if isinstance(family, Family):
        return family
    if not isinstance(family, str):
        raise TypeError(
            f"Expected a family such as apt.APE, without parameters, but got {family!r:.80}."
        )
    if family not in FAMILIES:
        raise ValueError(unknown("family", family, FAMILIES))
    return FAMILIES[family]
