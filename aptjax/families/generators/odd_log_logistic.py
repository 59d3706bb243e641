"""F = G^p / (G^p + S^p), with p = odds_power: the odds of failure, raised to a power."""

import jax.numpy as jnp
from jax import Array

from aptjax.families.generator import Generator, Mapped
from aptjax.families.parameters import Positive
from aptjax.special.tails import Tails


def _apply(base: Tails, log_power: Array) -> Mapped:
    tails = Tails.from_logit(jnp.exp(log_power) * base.logit)
    log_hazard_ratio = log_power + (tails.logcdf - base.logcdf)
    return Mapped(tails, log_hazard_ratio + (tails.logsf - base.logsf), log_hazard_ratio)


def _invert(probability: Tails, log_power: Array) -> Tails:
    return Tails.from_logit(jnp.exp(-log_power) * probability.logit)


# The slope cancels digits in proportion to the power or its inverse, hence the short reach.
_ODDS_POWER = Positive(reach=(-12.0, 12.0))

odd_log_logistic = Generator(
    "odd_log_logistic",
    "F = G^odds_power/(G^odds_power + S^odds_power)",
    (("odds_power", _ODDS_POWER),),
    _apply,
    _invert,
)
