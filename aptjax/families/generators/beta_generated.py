"""F = I_G(a, b), the regularised incomplete beta function."""

import jax.numpy as jnp
from jax import Array

from aptjax.families.generator import Generator, Mapped
from aptjax.families.parameters import Positive
from aptjax.special.beta import log_beta, log_beta_tails
from aptjax.special.gamma import rough_log_gamma_quantile
from aptjax.special.tails import Tails


def _apply(base: Tails, log_a: Array, log_b: Array) -> Mapped:
    a, b = jnp.exp(log_a), jnp.exp(log_b)
    logcdf, logsf = log_beta_tails(a, b, base.logcdf, base.logsf)
    log_slope = jnp.expm1(log_a) * base.logcdf + b * base.logsf - log_beta(a, b)
    tails = Tails(jnp.exp(logcdf), jnp.exp(logsf), logcdf, logsf)
    return Mapped(tails, log_slope, per_cumhazard=True)


def _rough_invert(probability: Tails, log_a: Array, log_b: Array) -> Tails:
    # A beta variable's odds are a ratio of gammas. The ratio of their opposite quantiles has the
    # right centre, and the right spread once either shape dominates.
    logcdf, logsf = probability.logcdf, probability.logsf
    return Tails.from_logit(
        rough_log_gamma_quantile(jnp.exp(log_a), logcdf, logsf)
        - rough_log_gamma_quantile(jnp.exp(log_b), logsf, logcdf)
    )


# log a acts as a location, and so reaches further.
beta_generated = Generator(
    "beta_generated",
    "F = I_G(a, b), the regularised incomplete beta function",
    (("a", Positive(reach=(-20.0, 30.0))), ("b", Positive())),
    _apply,
    rough_invert=_rough_invert,
)
