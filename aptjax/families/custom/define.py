"""A baseline or a generator from one formula."""

from collections.abc import Mapping

from aptjax.families.custom.baselines import baseline_of
from aptjax.families.custom.formula import Formula, Function, the_formula
from aptjax.families.custom.generators import generator_of
from aptjax.families.distribution import Family
from aptjax.families.generator import Generator
from aptjax.families.parameters import Parameter


def define_baseline(
    name: str,
    parameters: Mapping[str, Parameter],
    *,
    logcdf: Function | None = None,
    logsf: Function | None = None,
    cumhazard: Function | None = None,
    ppf: Function | None = None,
) -> Family:
    """A new family on x > 0, from its parameters and one of `logcdf`, `logsf` and `cumhazard`.

    That function takes x and then the parameters by name, and is written with `jax.numpy`. The
    density, hazard, quantiles, sampling, properties and every estimator follow from it. `ppf`, a
    function of p and the parameters, is optional and only saves time.

    >>> import aptjax as apt
    >>> Rayleigh = apt.define_baseline(
    ...     "Rayleigh",
    ...     {"scale": apt.Positive(unit=1)},
    ...     cumhazard=lambda x, scale: (x / scale) ** 2 / 2,
    ... )
    >>> print(f"{Rayleigh(scale=2.0).ppf(0.5):.4f}")
    2.3548
    """
    formula = the_formula(name, parameters, False, logcdf=logcdf, logsf=logsf, cumhazard=cumhazard)
    seed = None if ppf is None else Formula.of(name, "ppf", formula.declared, False, ppf)
    return baseline_of(formula, seed)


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
    formula = the_formula(name, parameters, True, logcdf=logcdf, logsf=logsf, cumhazard=cumhazard)
    for key, parameter in formula.declared:
        if parameter.unit:
            raise ValueError(
                f"A generator never sees the time, so {name}'s {key} can have no unit."
            )
    return generator_of(formula)
