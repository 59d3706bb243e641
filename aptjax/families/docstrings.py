"""Docstrings for the catalogue's families and generators, written from what each declares.

They are instances, so `help(apt.APE)` would otherwise describe only their class.
"""

import functools
from collections.abc import Iterable

import numpy as np

from aptjax.families.baseline import Baseline
from aptjax.families.distribution import Family
from aptjax.families.generator import Generated, Generator
from aptjax.families.parameters import Parameter

_FAMILY = """\
{headline}

{formulas}

Call it with these keywords for a `Distribution`, or pass it to `fit`, `compare` or a generator.

{parameters}

>>> import aptjax as apt
>>> apt.{call}
{call}
"""
_GENERATOR = """\
The generator {name}, which turns any family into a larger one.

    {formula}

F is the new cdf. G is that of the family acted on, and S = 1 - G. It adds:

{parameters}

>>> import aptjax as apt
>>> list(apt.{name}(apt.Weibull).parameters)
{names}
"""


def document(entries: Iterable[Family | Generator]) -> None:
    for entry in entries:
        text = _of_family(entry) if isinstance(entry, Family) else _of_generator(entry)
        object.__setattr__(entry, "__doc__", text)  # they are frozen


def _of_family(family: Family) -> str:
    generators, baseline = list[Generator](), family
    while isinstance(baseline, Generated):
        generators, baseline = [baseline.generator, *generators], baseline.base
    assert isinstance(baseline, Baseline)
    headline = f"The baseline {family.name}. For x > 0, with the cdf G and S = 1 - G:"
    if generators:
        spelled = functools.reduce(lambda inner, g: f"{g}({inner})", generators, baseline.name)
        headline = (
            f"{family.name}, the family {spelled}.\n\n"
            "The baseline has the cdf G, and S = 1 - G. Each generator in turn maps G to a new F:"
        )
    parts: list[Baseline | Generator] = [baseline, *generators]
    declared = family.parameters.items()
    values = ", ".join(f"{name}={_example(parameter):g}" for name, parameter in declared)
    return _FAMILY.format(
        headline=headline,
        formulas=_listed((part.name, part.formula) for part in parts),
        parameters=_listed((name, parameter.requirement) for name, parameter in declared),
        call=f"{family.name}({values})",
    )


def _of_generator(generator: Generator) -> str:
    return _GENERATOR.format(
        name=generator.name,
        formula=generator.formula,
        parameters=_listed((name, parameter.requirement) for name, parameter in generator.declared),
        names=[*dict(generator.declared), "shape", "rate"],
    )


def _example(parameter: Parameter) -> float:
    return 2 if parameter.allows(np.float64(2), np) and not parameter.unit else 0.5


def _listed(pairs: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"    {name}: {text}" for name, text in pairs)
