"""S = exp(−rate·x)"""

import jax.numpy as jnp
from jax import Array

from aptjax.families.baseline import Baseline
from aptjax.families.family import Functions, Time
from aptjax.families.limits import MAXIMUM, MINIMUM, Limit, outside
from aptjax.families.parameters import Positive
from aptjax.special.tails import Tails


def _evaluate(time: Time, log_rate: Array) -> Functions:
    scaled = time.times(log_rate)
    loghazard = jnp.broadcast_to(log_rate, scaled.value.shape)
    return Functions(log_rate - scaled.value, loghazard, Tails.from_cumhazard(*scaled))


def _quantile(probability: Tails, log_rate: Array) -> Time:
    return Time.cumhazard_at(probability).times(-log_rate)


Exponential = Baseline(
    "Exponential",
    "S = exp(-rate*x)",
    (("rate", Positive(unit=-1)),),
    _evaluate,
    _quantile,
    limits=(
        (MINIMUM, Limit("Exponential")),
        (MAXIMUM, outside("Gumbel")),
    ),
)
