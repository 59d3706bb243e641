"""F = (alpha^G − 1) / (alpha − 1), and G at alpha = 1.

Written in a = log alpha and exprel(z) = expm1(z) / z, alpha = 1 is an ordinary point. Swapping G
with S and a with −a swaps the tails, which is used to keep every exponent negative.
"""

import math

import jax.numpy as jnp
from jax import Array

from aptjax.families.generator import Generator, Mapped
from aptjax.families.parameters import Vast
from aptjax.special.elementary import (
    SERIES_RADIUS,
    exp,
    exprel,
    log1prel,
    log_exprel,
    negative_part,
    softplus,
)
from aptjax.special.tails import Tails


def apply(base: Tails, log_alpha: Array) -> Mapped:
    rising, decay = log_alpha > 0, negative_part(log_alpha)
    norm = 1 / exprel(decay)
    # float64 can afford S = 1 − G here, an error of 1e-13 at most, and so saves an exponential.
    sf = 1 - base.cdf if base.cdf.dtype == jnp.float64 else base.sf
    log_tilt = decay * jnp.where(rising, sf, base.cdf)
    tilt = exp(log_tilt)
    lower, upper = exprel(decay * base.cdf) * norm, exprel(decay * base.sf) * norm
    tails = Tails.from_products(
        base.cdf * lower * jnp.where(rising, tilt, 1),
        base.sf * upper * jnp.where(rising, 1, tilt),
        (base.logcdf + jnp.where(rising, log_tilt, 0), lower),
        (base.logsf + jnp.where(rising, 0, log_tilt), upper),
    )
    return Mapped(tails, log_tilt + jnp.log(norm), -log_exprel(log_alpha * base.sf))


def invert(probability: Tails, log_alpha: Array) -> Tails:
    log_scale, factor = _base_cdf(probability, log_alpha)
    mirror_log_scale, mirror_factor = _base_cdf(probability.flipped(), -log_alpha)
    return Tails.from_products(
        exp(log_scale) * factor,
        exp(mirror_log_scale) * mirror_factor,
        (log_scale, factor),
        (mirror_log_scale, mirror_factor),
    )


def _base_cdf(probability: Tails, log_alpha: Array) -> tuple[Array, Array]:
    """G = log1p(y) / a with y = p·expm1(a), as the log of a scale and a factor."""
    log_linear = probability.logcdf + log_exprel(log_alpha)
    small = jnp.abs(log_alpha) * exp(jnp.minimum(log_linear, 1)) < SERIES_RADIUS
    y = log_alpha * exp(jnp.where(small, log_linear, 0))
    # log1p(y) = log(q + p·alpha), summed from its larger term.
    gap = probability.logit + log_alpha
    larger = jnp.where(gap > 0, probability.logcdf + log_alpha, probability.logsf)
    direct = (larger + softplus(negative_part(gap))) / jnp.where(small, 1, log_alpha)
    return (
        jnp.where(small, log_linear, 0),
        jnp.where(small, log1prel(jnp.where(small, y, 0)), direct),
    )


def _cheap_invert(probability: Tails, log_alpha: Array) -> Tails:
    """The same inverse to some ten digits, in a third of the operations."""
    small = jnp.abs(log_alpha) < 8 * float(jnp.finfo(log_alpha.dtype).eps) ** 0.25
    a = jnp.where(small, 1, log_alpha)
    cdf_part = jnp.logaddexp(probability.logsf, probability.logcdf + a)
    sf_part = jnp.logaddexp(probability.logcdf, probability.logsf - a)
    shift = log_alpha / 2 + jnp.square(log_alpha) * (probability.sf - probability.cdf) / 24
    logit = jnp.where(small, probability.logit + shift, jnp.log(-cdf_part / sf_part))
    return Tails.from_logit(logit)


def _starts(*log_alphas: float) -> tuple[float, ...]:
    return tuple(map(math.asinh, log_alphas))


# A baseline appears twice, at alpha = 1 and as alpha -> 0, so each of those basins gets a start.
# With a second shape parameter, optima also lie far out on either side.
_ALPHA = Vast(starts=_starts(0.5, -4, 12, -60), starts_alone=_starts(0.5, -6))

alpha_power = Generator(
    "alpha_power",
    "F = (alpha^G - 1)/(alpha - 1)",
    (("alpha", _ALPHA),),
    apply,
    invert,
    _cheap_invert,
)
