"""F = 1 − (1 − theta·log S / (theta + 1))·S^theta: the Lindley cdf at the cumulative hazard."""

from jax import Array

from aptjax.families.baselines import lindley
from aptjax.families.family import Time
from aptjax.families.generator import Generator, Mapped
from aptjax.families.parameters import Positive
from aptjax.special.tails import Tails


def _apply(base: Tails, log_theta: Array) -> Mapped:
    functions = lindley.Lindley.functions((log_theta,), Time.cumhazard_at(base))
    return Mapped(functions.tails, functions.logpdf, functions.loghazard, per_cumhazard=True)


def _invert(probability: Tails, log_theta: Array) -> Tails:
    return Tails.from_cumhazard(*lindley.Lindley.inverse((log_theta,), probability))


def _rough_invert(probability: Tails, log_theta: Array) -> Tails:
    return Tails.from_cumhazard(*Time.from_log(lindley.rough_log_quantile(probability, log_theta)))


lindley_generated = Generator(
    "lindley_generated",
    "F = 1 - (1 - theta*log(S)/(theta + 1))*S^theta",
    (("theta", Positive()),),
    _apply,
    _invert,
    _rough_invert,
)
