"""F = tanh(odds_rate·G / (2S)), whose odds are expm1(odds_rate·G / S) / 2."""

import math

from jax import Array

from aptjax.families.family import Time
from aptjax.families.generator import Generator, Mapped
from aptjax.families.parameters import Vast
from aptjax.special.elementary import log1p
from aptjax.special.tails import Tails

_LOG_2 = math.log(2)


def _apply(base: Tails, log_rate: Array) -> Mapped:
    tails = Tails.from_logit(Time.from_log(log_rate + base.logit).expm1().log - _LOG_2)
    log_hazard_ratio = log_rate + log1p(-tails.sf / 2) - base.logsf
    return Mapped(tails, log_hazard_ratio + (tails.logsf - base.logsf), log_hazard_ratio)


def _invert(probability: Tails, log_rate: Array) -> Tails:
    return Tails.from_logit(Time.from_log(probability.logit + _LOG_2).log1p().log - log_rate)


# A small rate moves the mass into the base's upper tail, where its logarithm acts as a location.
_ODDS_RATE = Vast(reach=(math.asinh(-600), math.asinh(20)))

odd_half_logistic = Generator(
    "odd_half_logistic",
    "F = tanh(odds_rate*G/(2*S))",
    (("odds_rate", _ODDS_RATE),),
    _apply,
    _invert,
)
