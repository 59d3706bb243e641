"""Families from text such as `exponentiated(alpha_power(Weibull))`, which is never evaluated."""

import re

from aptjax.errors import unknown
from aptjax.families.catalogue import FAMILIES, GENERATORS
from aptjax.families.distribution import Family
from aptjax.families.generator import Generator

_EXAMPLE = "such as APE or exponentiated(alpha_power(Weibull))"


def as_family(family: Family | str) -> Family:
    """The family itself, or the one that the text names or builds.

    >>> as_family("exponentiated(alpha_power(Exponential))")
    EAPE
    """
    if isinstance(family, Family):
        return family
    if isinstance(family, Generator):
        raise TypeError(_needs_base(family.name))
    if not isinstance(family, str):
        raise TypeError(
            f"Expected a family such as apt.APE, without parameters, but got {family!r:.80}."
        )
    *generators, innermost = _names(family)
    for name in generators:
        if name in FAMILIES:
            raise ValueError(
                f"{name} is a family, so nothing goes in brackets after it. "
                f"Only generators take a family: {', '.join(GENERATORS)}."
            )
        if name not in GENERATORS:
            raise ValueError(unknown("generator", name[:80], GENERATORS))
    if innermost in GENERATORS:
        raise ValueError(_needs_base(innermost))
    if innermost not in FAMILIES:
        raise ValueError(unknown("family", innermost[:80], FAMILIES))
    built = FAMILIES[innermost]
    for name in reversed(generators):
        built = GENERATORS[name](built)
    return built


def _names(text: str) -> list[str]:
    """The names in `outer(inner(family))`, from the outside in."""
    head, bracket, tail = text.partition(")")
    names = [name.strip() for name in head.split("(")]
    closing = "".join((bracket + tail).split())
    if closing.strip(")") or not all(re.fullmatch(r"[\w.-]+", name) for name in names):
        raise ValueError(
            f"Cannot read {text!r:.80} as a family. Give a name or nested generators, "
            f"without parameter values, {_EXAMPLE}. The families are: {', '.join(FAMILIES)}."
        )
    if len(closing) != len(names) - 1:
        raise ValueError(
            f"The brackets in {text!r:.80} do not match: "
            f"{len(names) - 1} opened and {len(closing)} closed."
        )
    return names


def _needs_base(name: str) -> str:
    return f"{name} is a generator, and needs a family to act on, as in {name}(Weibull)."
