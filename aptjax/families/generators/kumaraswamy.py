"""F = 1 − (1 − G^a)^b"""

import math

import jax.numpy as jnp
from jax import Array

from aptjax.families.generator import Generator, Mapped
from aptjax.families.parameters import Vast
from aptjax.special.tails import Tails


def _apply(base: Tails, log_a: Array, log_b: Array) -> Mapped:
    inner = base.raised(log_a)
    log_slope = log_a + log_b + jnp.expm1(log_a) * base.logcdf + jnp.expm1(log_b) * inner.logsf
    return Mapped(inner.flipped().raised(log_b).flipped(), log_slope)


def _invert(probability: Tails, log_a: Array, log_b: Array) -> Tails:
    return probability.flipped().raised(-log_b).flipped().raised(-log_a)


# The logarithm of either power can act as a location. A small one cancels digits in the slope.
_REACH = (math.asinh(-15), math.asinh(600))

kumaraswamy = Generator(
    "kumaraswamy",
    "F = 1 - (1 - G^a)^b",
    (("a", Vast(reach=_REACH)), ("b", Vast(reach=_REACH))),
    _apply,
    _invert,
)
