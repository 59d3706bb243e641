"""S = (1 + rate·x)^−shape"""

from jax import Array

from aptjax.families.baseline import Baseline
from aptjax.families.family import Functions, Time
from aptjax.families.limits import Limit
from aptjax.families.parameters import Positive
from aptjax.special.tails import Tails


def _evaluate(time: Time, log_shape: Array, log_rate: Array) -> Functions:
    slowed = time.times(log_rate).log1p()
    cumhazard = slowed.times(log_shape)
    loghazard = log_shape + log_rate - slowed.value
    return Functions(loghazard - cumhazard.value, loghazard, Tails.from_cumhazard(*cumhazard))


def _quantile(probability: Tails, log_shape: Array, log_rate: Array) -> Time:
    scaled = Time.cumhazard_at(probability).times(-log_shape).expm1()
    return Time.from_log(scaled.log - log_rate)


Lomax = Baseline(
    "Lomax",
    "S = (1 + rate*x)^-shape",
    (("shape", Positive()), ("rate", Positive(unit=-1))),
    _evaluate,
    _quantile,
    limits=((("shape", 1), Limit("Exponential")),),
)
