"""S = (1 + rate·x / (rate + 1))·exp(−rate·x): the extended exponential with beta = 1."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.baseline import Baseline
from aptjax.families.baselines import extended_exponential
from aptjax.families.family import Functions, Time
from aptjax.families.parameters import Positive
from aptjax.special.tails import Tails


def _evaluate(time: Time, log_rate: Array) -> Functions:
    return extended_exponential.evaluate(time, jnp.ones_like(log_rate), log_rate)


def rough_log_quantile(probability: Tails, log_rate: Array) -> Array:
    return extended_exponential.rough_log_quantile(probability, jnp.ones_like(log_rate), log_rate)


def _rate_origin(anchors: Anchors, chosen: Mapping[str, Array]) -> Array:
    return extended_exponential.matching_log_rate(anchors, jnp.ones_like(anchors.log_middle))


# The rate also sets the mixture's weights, so it is no pure scale and declares no unit.
Lindley = Baseline(
    "Lindley",
    "S = (1 + rate*x/(rate + 1))*exp(-rate*x)",
    (("rate", Positive(origin=_rate_origin)),),
    _evaluate,
    rough_log_quantile=rough_log_quantile,
)
