"""F = G^power"""

import math

import jax.numpy as jnp
from jax import Array

from aptjax.families.generator import Generator, Mapped
from aptjax.families.limits import MAXIMUM
from aptjax.families.parameters import Vast
from aptjax.special.elementary import softplus
from aptjax.special.tails import Tails

_LEAST_POWER = 0.01


def _apply(base: Tails, log_power: Array) -> Mapped:
    return Mapped(base.raised(log_power), log_power + jnp.expm1(log_power) * base.logcdf)


def _invert(probability: Tails, log_power: Array) -> Tails:
    return probability.raised(-log_power)


def _rough_invert(probability: Tails, log_power: Array) -> Tails:
    """Never so far into the lower tail that a generator beneath this one would underflow."""
    return probability.raised(-log_power - softplus(math.log(_LEAST_POWER) - log_power))


# Concentrated data call for a huge power, since its logarithm acts as a location.
_POWER = Vast(reach=(math.asinh(-15), math.asinh(600)))

exponentiated = Generator(
    "exponentiated",
    "F = G^power",
    (("power", _POWER),),
    _apply,
    _invert,
    _rough_invert,
    limits=((("power", 1), MAXIMUM),),
)
