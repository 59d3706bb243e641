"""A generator from one formula."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jax import Array

from aptjax.families.custom.formula import Formula, Function, the_formula, with_spread_starts
from aptjax.families.custom.probe import Probe, check_cdf, implied_cdf
from aptjax.families.generator import Generator, Mapped
from aptjax.families.parameters import Parameter
from aptjax.special.tails import Tails

_LOGITS = np.array([-300, *np.linspace(-9, 9, 31), 300])


def define_generator(
    name: str,
    parameters: Mapping[str, Parameter],
    *,
    logcdf: Function | None = None,
    logsf: Function | None = None,
    cumhazard: Function | None = None,
) -> Generator:
    """A new generator, from its parameters and one of the new `logcdf`, `logsf` and `cumhazard`.

    That function takes `base` and then the parameters by name, and is written with `jax.numpy`.
    `base.cdf`, `base.sf`, `base.logcdf` and `base.logsf` are the values of the family acted on.

    >>> import aptjax as apt
    >>> lehmann = apt.define_generator(
    ...     "lehmann", {"ratio": apt.Positive()}, logsf=lambda base, ratio: ratio * base.logsf
    ... )
    >>> print(f"{lehmann(apt.Exponential)(ratio=3.0, rate=0.5).hazard(1.0):.4f}")
    1.5000
    """
    formula = the_formula(name, parameters, logcdf=logcdf, logsf=logsf, cumhazard=cumhazard)
    for key, parameter in formula.declared:
        if parameter.unit:
            raise ValueError(
                f"A generator never sees the time, so {name}'s {key} can have no unit."
            )
    cdf = Probe(
        formula,
        lambda logit, theta: implied_cdf(formula, formula(Tails.from_logit(logit), theta)),
    )
    check_cdf(cdf, "base.cdf", _LOGITS, 1 / (1 + np.exp(-_LOGITS)))
    declared = tuple((key, with_spread_starts(parameter)) for key, parameter in formula.declared)
    return Generator(name, f"defined by its {formula.kind}", declared, _Apply(formula))


@dataclass(frozen=True)
class _Apply:
    formula: Formula

    def __call__(self, base: Tails, *theta: Array) -> Mapped:
        # The slope is taken against the logit, along which none of the four values overflows.
        both = base.cdf * base.sf
        tails, log_slope = self.formula.with_slope(
            base, Tails(both, -both, base.sf, -base.cdf), theta
        )
        log_density, log_hazard = self.formula.densities(tails, log_slope)
        return Mapped(
            tails, log_density - base.logcdf, log_hazard - base.logcdf, per_cumhazard=True
        )
