"""G = (1 + x^−c)^−k"""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.baseline import Baseline
from aptjax.families.family import Functions, Time
from aptjax.families.limits import MAXIMUM, Limit
from aptjax.families.parameters import Positive
from aptjax.special.tails import Tails


def _evaluate(time: Time, log_c: Array, log_k: Array) -> Functions:
    logistic = Tails.from_logit(jnp.exp(log_c) * time.log)
    tails = logistic.raised(log_k)
    logpdf = log_c + log_k - time.log + tails.logcdf + logistic.logsf
    return Functions(logpdf, logpdf - tails.logsf, tails)


def _quantile(probability: Tails, log_c: Array, log_k: Array) -> Time:
    return Time.from_log(probability.raised(-log_k).logit * jnp.exp(-log_c))


def _c_origin(anchors: Anchors, chosen: Mapping[str, Array]) -> Array:
    # For x well above 1 this is a Fréchet distribution with shape c.
    return anchors.log_slope(-anchors.outer.flipped().log_cumhazard)


def _k_origin(anchors: Anchors, chosen: Mapping[str, Array]) -> Array:
    logistic = Tails.from_logit(jnp.exp(chosen["c"]) * anchors.log_middle)
    return anchors.middle.flipped().log_cumhazard - logistic.flipped().log_cumhazard


BurrIII = Baseline(
    "BurrIII",
    "G = (1 + x^-c)^-k",
    (("c", Positive(origin=_c_origin)), ("k", Positive(origin=_k_origin))),
    _evaluate,
    _quantile,
    limits=((MAXIMUM, Limit("BurrIII")),),
)
