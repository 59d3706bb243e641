"""Every cdf exactly as the literature defines it, in mpmath, with no care for cancellation.

Hundreds of digits stand in for that care, so these are independent of the package's stable forms.
"""

import functools

import jax.numpy as jnp
import mpmath as mp
import numpy as np
import paper_forms

import aptjax as apt
from aptjax.families.combinations.mixture import Mixture
from aptjax.families.family import Functions
from aptjax.families.generator import Generated
from aptjax.special.tails import Tails

DIGITS = 400

# The examples of users' own definitions, one for each kind of formula.
Chen = apt.define_baseline(
    "Chen",
    {"shape": apt.Positive(), "level": apt.Positive()},
    cumhazard=lambda x, shape, level: level * jnp.expm1(x**shape),
)
Dagum = apt.define_baseline(
    "Dagum",
    {"a": apt.Positive(), "p": apt.Positive(), "scale": apt.Positive(unit=1)},
    logcdf=lambda x, a, p, scale: -p * jnp.logaddexp(0, -a * jnp.log(x / scale)),
    ppf=lambda u, a, p, scale: scale * (u ** (-1 / p) - 1) ** (-1 / a),
)
complementary_power = apt.define_generator(
    "complementary_power",
    {"b": apt.Positive(), "share": apt.Between(0, 1)},
    logsf=lambda base, b, share: b * (base.logsf - jnp.log1p(share * base.cdf)),
)
STACKS = [
    apt.kumaraswamy(apt.Frechet),
    apt.transmuted(apt.shifted(apt.Weibull)),
    apt.alpha_log(apt.alpha_power(apt.Gompertz)),
]
USERS = [Chen, Dagum, complementary_power(apt.Weibull)]
USERS += [paper_forms.own("PaperWeibull"), paper_forms.own("PaperLomax", "logsf")]
USERS += [
    paper_forms.own("kw")(apt.Exponential),
    paper_forms.own("topp_leone", "cumhazard")(apt.Lomax),
]
COMBINATIONS = [
    apt.cured(apt.Weibull),
    apt.mixture(apt.Weibull, apt.LogNormal),
    apt.mixture(apt.Weibull, apt.Weibull),
    apt.mixture(Dagum, apt.APE),
    apt.alpha_power(apt.cured(apt.shifted(apt.LogLogistic))),
    apt.cured(apt.exponentiated(apt.mixture(apt.Exponential, apt.Frechet))),
]


def _extended_exponential(x, beta, rate):
    return 1 - (1 + rate * beta * x / (rate + beta)) * mp.exp(-rate * x)


BASELINES = {
    "Exponential": lambda x, rate: 1 - mp.exp(-rate * x),
    "Weibull": lambda x, shape, rate: 1 - mp.exp(-((rate * x) ** shape)),
    "Gamma": lambda x, shape, rate: mp.gammainc(shape, 0, rate * x, regularized=True),
    "Erlang": lambda x, stages, rate: mp.gammainc(stages, 0, rate * x, regularized=True),
    "ExtendedExponential": _extended_exponential,
    "Lindley": lambda x, rate: _extended_exponential(x, 1, rate),
    "BurrIII": lambda x, c, k: (1 + x**-c) ** -k,
    "LogLogistic": lambda x, shape, rate: 1 - 1 / (1 + (rate * x) ** shape),
    "Lomax": lambda x, shape, rate: 1 - (1 + rate * x) ** -shape,
    "Frechet": lambda x, shape, rate: mp.exp(-((rate * x) ** -shape)),
    "Gompertz": lambda x, shape, rate: 1 - mp.exp(-shape * mp.expm1(rate * x)),
    "DefectiveGompertz": lambda x, shape, rate: 1 - mp.exp(-shape * (1 - mp.exp(-rate * x))),
    "NadarajahHaghighi": lambda x, shape, rate: 1 - mp.exp(1 - (1 + rate * x) ** shape),
    "LogNormal": lambda x, mu, sigma: mp.ncdf(mp.log(x), mu, sigma),
    "Chen": lambda x, shape, level: 1 - mp.exp(level * (1 - mp.exp(x**shape))),
    "Dagum": lambda x, a, p, scale: (1 + (x / scale) ** -a) ** -p,
}
GENERATORS = {
    "alpha_power": lambda g, alpha: g if alpha == 1 else (alpha**g - 1) / (alpha - 1),
    "exponentiated": lambda g, power: g**power,
    "marshall_olkin": lambda g, tilt: g / (g + tilt * (1 - g)),
    "transmuted": lambda g, skew: g * (1 + skew * (1 - g)),
    "odd_log_logistic": lambda g, p: g**p / (g**p + (1 - g) ** p),
    "odd_half_logistic": lambda g, rate: mp.tanh(rate * g / (2 * (1 - g))),
    "alpha_log": lambda g, alpha: g if alpha == 1 else 1 - mp.log(g + alpha * (1 - g), alpha),
    "beta_generated": lambda g, a, b: mp.betainc(a, b, 0, g, regularized=True),
    "kumaraswamy": lambda g, a, b: 1 - (1 - g**a) ** b,
    "lindley_generated": lambda g, theta: _extended_exponential(-mp.log(1 - g), 1, theta),
    "cured": lambda g, cured: (1 - cured) * g,
    "complementary_power": lambda g, b, share: 1 - ((1 - g) / (1 + share * g)) ** b,
}
for _own, _table in (BASELINES, paper_forms.BASELINES), (GENERATORS, paper_forms.GENERATORS):
    _own |= {name: functools.partial(cdf, mp) for name, (_, cdf) in _table.items()}


def cdf(family, values, x):
    """The cdf at the working precision, for parameter values in the family's order."""
    if isinstance(family, Mixture):
        weight, count = values[0], 1 + len(family.first.parameters)
        first, second = cdf(family.first, values[1:count], x), cdf(family.second, values[count:], x)
        return weight * first + (1 - weight) * second
    if not isinstance(family, Generated):
        return BASELINES[family.name](x, *values)
    count = len(family.generator.declared)
    own, inner = values[:count], values[count:]
    if family.generator is apt.shifted:
        return cdf(family.base, inner, x - own[0])
    return GENERATORS[family.generator.name](cdf(family.base, inner, x), *own)


def failing_share(family, values):
    """The cdf's limit, for each column of values."""
    if not family.is_defective:
        return np.ones(values.shape[1:])
    with mp.workdps(30):
        return np.apply_along_axis(lambda case: float(cdf(family, case, mp.inf)), 0, values)


def functions(family, values, x):
    """All of `Functions`, at the working precision. The density is a difference quotient."""
    values, x = [mp.mpf(value) for value in values], mp.mpf(x)
    step = x * mp.mpf(10) ** -25
    below = cdf(family, values, x)
    density = (cdf(family, values, x + step) - below) / step
    tails = Tails(below, 1 - below, mp.log(below), mp.log(1 - below))
    return Functions(mp.log(density), mp.log(density) - tails.logsf, tails)
