"""F = G / (G + tilt·S): the odds of failure, divided by the tilt."""

import math

import jax.numpy as jnp
from jax import Array

from aptjax.families.generator import Generator, Mapped
from aptjax.families.parameters import Vast
from aptjax.special.tails import Tails


def _apply(base: Tails, log_tilt: Array) -> Mapped:
    logit = base.logit - log_tilt
    tails = Tails.from_logit(logit)
    # G + tilt·S, from its larger term.
    log_total = jnp.where(
        logit > 0, base.logcdf - tails.logcdf, log_tilt + base.logsf - tails.logsf
    )
    return Mapped(tails, log_tilt - 2 * log_total, -log_total)


def _invert(probability: Tails, log_tilt: Array) -> Tails:
    return Tails.from_logit(probability.logit + log_tilt)


# The tilt's logarithm acts as a location, so concentrated data take it far out.
_TILT = Vast(reach=(math.asinh(-100), math.asinh(600)))

marshall_olkin = Generator(
    "marshall_olkin", "F = G/(G + tilt*S)", (("tilt", _TILT),), _apply, _invert
)
