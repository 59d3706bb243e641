"""The families and generators that have names."""

from aptjax.families.baselines.burr_iii import BurrIII
from aptjax.families.baselines.exponential import Exponential
from aptjax.families.baselines.extended_exponential import ExtendedExponential
from aptjax.families.baselines.lindley import Lindley
from aptjax.families.baselines.weibull import Weibull
from aptjax.families.family import Family, named
from aptjax.families.generator import Generator
from aptjax.families.generators.alpha_power import alpha_power
from aptjax.families.generators.exponentiated import exponentiated

APE = named("APE", alpha_power(Exponential))
APTEE = named("APTEE", alpha_power(ExtendedExponential))
APTL = named("APTL", alpha_power(Lindley))
APTW = named("APTW", alpha_power(Weibull))
APTEBII = named("APTEBII", alpha_power(BurrIII))
EAPE = named("EAPE", exponentiated(APE))

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        *(Exponential, Weibull, ExtendedExponential, Lindley, BurrIII),
        *(APE, APTEE, APTL, APTW, APTEBII, EAPE),
    )
}
GENERATORS: dict[str, Generator] = {
    generator.name: generator for generator in (alpha_power, exponentiated)
}
