"""G = P(shape, rate·x), the regularised incomplete gamma function. Erlang's shape is whole."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.baseline import Baseline
from aptjax.families.family import Functions, Time
from aptjax.families.limits import DISTANT_START, MINIMUM, Limit, outside
from aptjax.families.parameters import Count, Positive
from aptjax.special.elementary import exp
from aptjax.special.gamma import log_gamma_density, log_gamma_tails, rough_log_gamma_quantile
from aptjax.special.normal import rough_normal_score
from aptjax.special.tails import Tails


def _evaluate(time: Time, log_shape: Array, log_rate: Array) -> Functions:
    shape, scaled = jnp.exp(log_shape), time.times(log_rate)
    logcdf, logsf, loghazard = log_gamma_tails(shape, *scaled)
    return Functions(
        log_rate + log_gamma_density(shape, *scaled),
        log_rate + loghazard,
        Tails(exp(logcdf), exp(logsf), logcdf, logsf),
    )


def _rough_log_quantile(probability: Tails, log_shape: Array, log_rate: Array) -> Array:
    shape = jnp.exp(log_shape)
    return rough_log_gamma_quantile(shape, probability.logcdf, probability.logsf) - log_rate


def _shape_origin(anchors: Anchors, chosen: Mapping[str, Array]) -> Array:
    # log x is about z / √shape at a large shape and log p / shape at a small one. Adding the two
    # spreads in quadrature leaves a quadratic for the shape.
    score, logcdf = rough_normal_score(anchors.outer), anchors.outer.logcdf
    half = jnp.square((score[1] - score[0]) / anchors.spread) / 2
    return jnp.log(half + jnp.sqrt(half**2 + ((logcdf[1] - logcdf[0]) / anchors.spread) ** 2))


Gamma = Baseline(
    "Gamma",
    "G = P(shape, rate*x), the regularised incomplete gamma function",
    (("shape", Positive(origin=_shape_origin)), ("rate", Positive(unit=-1))),
    _evaluate,
    rough_log_quantile=_rough_log_quantile,
    limits=(
        (MINIMUM, Limit("Weibull")),
        (DISTANT_START, outside("normal")),
    ),
)

Erlang = Baseline(
    "Erlang",
    "G = P(stages, rate*x), a Gamma with a whole shape",
    (("stages", Count(origin=_shape_origin)), ("rate", Positive(unit=-1))),
    _evaluate,
    rough_log_quantile=_rough_log_quantile,
)
