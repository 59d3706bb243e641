"""Own families written as papers print them, with no care for rounding, and the same in mpmath."""

import functools

import jax.numpy as jnp
import mpmath as mp

import aptjax as apt

# Each cdf takes the library that it computes with: jax.numpy, or mpmath for the right value.
GENERATORS = {
    "topp_leone": (["b"], lambda m, G, b: (1 - (1 - G) ** 2) ** b),
    "sine": (["a"], lambda m, G, a: m.sin(m.pi / 2 * G**a)),
    "cosine": (["a"], lambda m, G, a: 1 - m.cos(m.pi / 2 * G**a)),
    "kw": (["a", "b"], lambda m, G, a, b: 1 - (1 - G**a) ** b),
    "tilted": (["t"], lambda m, G, t: G / (G + t * (1 - G))),
    "powered": (["v"], lambda m, G, v: (v**G - 1) / (v - 1)),
    "odd_exponential": (["t"], lambda m, G, t: 1 - m.exp(-t * G / (1 - G))),
}
BASELINES = {
    "PaperWeibull": (["shape", "rate"], lambda m, x, k, r: 1 - m.exp(-((r * x) ** k))),
    "PaperLomax": (["shape", "rate"], lambda m, x, k, r: 1 - (1 + r * x) ** -k),
    "PaperFrechet": (["shape", "rate"], lambda m, x, k, r: m.exp(-((r * x) ** -k))),
    "PaperLindley": (["theta"], lambda m, x, t: 1 - (1 + t * x / (t + 1)) * m.exp(-t * x)),
    "PaperAPE": (["alpha", "rate"], lambda m, x, v, r: (v ** (1 - m.exp(-r * x)) - 1) / (v - 1)),
}
_STATED = {
    "logcdf": jnp.log,
    "logsf": lambda F: jnp.log(1 - F),
    "cumhazard": lambda F: -jnp.log(1 - F),
}
KINDS = list(_STATED)


@functools.cache
def own(name, kind="logcdf"):
    """The baseline or the generator, defined by that kind of formula."""
    names, cdf = (GENERATORS | BASELINES)[name]
    parameters = {x: apt.Positive(unit=-1 if x == "rate" else 0) for x in names}

    def formula(at, **values):
        return _STATED[kind](
            cdf(jnp, at.cdf if name in GENERATORS else at, *map(values.get, names))
        )

    define = apt.define_generator if name in GENERATORS else apt.define_baseline
    return define(name, parameters, **{kind: formula})


def exact(name, x, *values):
    """log pdf, log hazard, log cdf and log sf. A generator acts on a unit exponential."""
    cdf = (GENERATORS | BASELINES)[name][1]

    def at(t):
        return cdf(mp, -mp.expm1(-t) if name in GENERATORS else t, *map(mp.mpf, values))

    with mp.workdps(2000):
        x, step = mp.mpf(x), mp.mpf(x) * mp.mpf(10) ** -30
        pdf, below = (at(x + step) - at(x - step)) / (2 * step), at(x)
        if not (pdf > 0 and 0 < below < 1):
            return [float("nan")] * 4
        return [float(mp.log(y)) for y in (pdf, pdf / (1 - below), below, 1 - below)]
