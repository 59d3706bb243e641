"""A name of the user's own for a family that is built from parts."""

import dataclasses
import re

from aptjax.families.catalogue import FAMILIES, GENERATORS, mixture
from aptjax.families.combinations.mixture import Mixture, unnamed
from aptjax.families.distribution import Family
from aptjax.families.expressions import as_family
from aptjax.families.generator import Generated

# Without brackets or commas, a name cannot pass for an expression.
_NAME = re.compile(r"[^\W\d]\w*(-\w+)*")


def define_family(name: str, family: Family | str) -> Family:
    """A family that is built from generators or by `mixture`, under a name of your own.

    Summaries, tables, plots and studies show the name in place of the expression. It is one word,
    which may have hyphens. No estimate changes, and a study draws the same samples. The name is
    not registered anywhere, so pass on the result itself: text knows only the built-in names.

    >>> import aptjax as apt
    >>> APLomax = apt.define_family("APLomax", apt.alpha_power(apt.Lomax))
    >>> APLomax(alpha=2.0, shape=3.0, rate=0.5)
    APLomax(alpha=2, shape=3, rate=0.5)
    >>> APLomax.expression
    'alpha_power(Lomax)'
    """
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise ValueError(
            f"The name comes first, and must be one word such as 'APLomax' or 'AP-Lomax', "
            f"but is {name!r:.60}."
        )
    family = as_family(family)
    if name in FAMILIES and FAMILIES[name] == unnamed(family):
        return FAMILIES[name]
    if name in {*FAMILIES, *GENERATORS, mixture.__name__}:
        raise ValueError(f"{name} is the name of a built-in family or generator. Choose another.")
    if not isinstance(family, Generated | Mixture):
        raise TypeError(
            f"{family.name} is a baseline, and keeps the name that it was defined with. "
            f"Name a family that is built on it, such as alpha_power({family.name})."
        )
    return dataclasses.replace(family, given_name=name)
