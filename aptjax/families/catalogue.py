"""The families and generators that have names."""

from collections.abc import Iterator
from typing import NamedTuple

from aptjax.families.baseline import Baseline
from aptjax.families.baselines.burr_iii import BurrIII
from aptjax.families.baselines.exponential import Exponential
from aptjax.families.baselines.extended_exponential import ExtendedExponential
from aptjax.families.baselines.frechet import Frechet
from aptjax.families.baselines.gamma import Erlang, Gamma
from aptjax.families.baselines.gompertz import Gompertz
from aptjax.families.baselines.lindley import Lindley
from aptjax.families.baselines.log_logistic import LogLogistic
from aptjax.families.baselines.log_normal import LogNormal
from aptjax.families.baselines.lomax import Lomax
from aptjax.families.baselines.nadarajah_haghighi import NadarajahHaghighi
from aptjax.families.baselines.weibull import Weibull
from aptjax.families.docstrings import document
from aptjax.families.family import Family, limit_usual_starts, named
from aptjax.families.generator import Generator
from aptjax.families.generators.alpha_log import alpha_log
from aptjax.families.generators.alpha_power import alpha_power
from aptjax.families.generators.beta_generated import beta_generated
from aptjax.families.generators.exponentiated import exponentiated
from aptjax.families.generators.kumaraswamy import kumaraswamy
from aptjax.families.generators.lindley_generated import lindley_generated
from aptjax.families.generators.marshall_olkin import marshall_olkin
from aptjax.families.generators.odd_half_logistic import odd_half_logistic
from aptjax.families.generators.odd_log_logistic import odd_log_logistic
from aptjax.families.generators.shifted import shifted
from aptjax.families.generators.transmuted import transmuted

APE = named("APE", alpha_power(Exponential))
APTEE = named("APTEE", alpha_power(ExtendedExponential))
APTL = named("APTL", alpha_power(Lindley))
APTW = named("APTW", alpha_power(Weibull))
APTEBII = named("APTEBII", alpha_power(BurrIII))
APEr = named("APEr", alpha_power(Erlang))
APGamma = named("APGamma", alpha_power(Gamma))
EAPE = named("EAPE", exponentiated(APE))

# In simulations, no ordinary sample needed these families' other starts. That does not carry over:
# with the same generators in another order or on another baseline, it costs optima.
limit_usual_starts(APE, lambda ranks: ranks["alpha"] < 2)
limit_usual_starts(EAPE, lambda ranks: ranks["power"] == 0)

ExpExponential = named("ExpExponential", exponentiated(Exponential))
MOE = named("MOE", marshall_olkin(Exponential))
TGE = named("TGE", transmuted(ExpExponential))
GOLLE = named("GOLLE", odd_log_logistic(ExpExponential))
EMOE = named("EMOE", exponentiated(MOE))
MOLE = named("MOLE", marshall_olkin(odd_log_logistic(Exponential)))
ALTW = named("ALTW", alpha_log(Weibull))
LindleyWeibull = named("LindleyWeibull", lindley_generated(Weibull))
BetaExponential = named("BetaExponential", beta_generated(Exponential))
OEHLE = named("OEHLE", exponentiated(odd_half_logistic(Exponential)))

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        *(Exponential, Weibull, Gamma, Erlang, ExtendedExponential, Lindley, BurrIII),
        *(LogLogistic, Lomax, Frechet, Gompertz, NadarajahHaghighi, LogNormal),
        *(APE, APTEE, APTL, APTW, APTEBII, APEr, APGamma, EAPE),
        *(ExpExponential, MOE, TGE, GOLLE, EMOE, MOLE),
        *(ALTW, LindleyWeibull, BetaExponential, OEHLE),
    )
}
GENERATORS: dict[str, Generator] = {
    generator.name: generator
    for generator in (
        *(alpha_power, exponentiated, marshall_olkin, transmuted, odd_log_logistic),
        *(odd_half_logistic, alpha_log, beta_generated, kumaraswamy, lindley_generated, shifted),
    )
}
document([*FAMILIES.values(), *GENERATORS.values()])


class Entry(NamedTuple):
    """A line of the catalogue."""

    name: str
    kind: str
    """`baseline`, `generator` or `named`."""
    parameters: tuple[str, ...]
    formula: str
    """In ASCII, with G a baseline's cdf and S = 1 − G. A named family gives its expression."""


def entries() -> Iterator[Entry]:
    """The baselines, then the generators, then the named families."""
    for name, family in FAMILIES.items():
        if isinstance(family, Baseline):
            yield Entry(name, "baseline", tuple(family.parameters), family.formula)
    for name, generator in GENERATORS.items():
        yield Entry(name, "generator", tuple(dict(generator.declared)), generator.formula)
    for name, family in FAMILIES.items():
        if not isinstance(family, Baseline):
            yield Entry(name, "named", tuple(family.parameters), family.expression)
