"""F = (alpha^G − 1) / (alpha − 1), and G at alpha = 1.

Written in a = log alpha and exprel(z) = expm1(z) / z, alpha = 1 needs no special case. Swapping G
with S and a with −a swaps the tails, which is used to keep every exponent negative.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.families.generator import Generator, Mapped
from aptjax.families.limits import MAXIMUM, MINIMUM
from aptjax.families.parameters import Vast
from aptjax.special.elementary import (
    SERIES_RADIUS,
    exp,
    exprel,
    log,
    log1prel,
    log_exprel,
    log_exprel_slope,
    negative_part,
    reciprocal,
    softplus,
)
from aptjax.special.tails import Tails


def apply(base: Tails, log_alpha: Array) -> Mapped:
    log_slope = _log_tilt(base, log_alpha) - jnp.log(exprel(negative_part(log_alpha)))
    return Mapped(_mapped(base, log_alpha), log_slope, -log_exprel(log_alpha * base.sf))


def _log_tilt(base: Tails, log_alpha: Array) -> Array:
    # float64 can afford S = 1 − G here, an error of 1e-13 at most, and so saves an exponential.
    sf = 1 - base.cdf if base.cdf.dtype == jnp.float64 else base.sf
    return negative_part(log_alpha) * jnp.where(log_alpha > 0, sf, base.cdf)


@jax.custom_jvp
def _mapped(base: Tails, log_alpha: Array) -> Tails:
    rising, decay = log_alpha > 0, negative_part(log_alpha)
    norm, log_tilt = 1 / exprel(decay), _log_tilt(base, log_alpha)
    tilt = exp(log_tilt)
    lower, upper = exprel(decay * base.cdf) * norm, exprel(decay * base.sf) * norm
    return Tails.from_products(
        base.cdf * lower * jnp.where(rising, tilt, 1),
        base.sf * upper * jnp.where(rising, 1, tilt),
        (base.logcdf + jnp.where(rising, log_tilt, 0), lower),
        (base.logsf + jnp.where(rising, 0, log_tilt), upper),
    )


@_mapped.defjvp
def _mapped_jvp(primals: tuple[Tails, Array], tangents: tuple[Tails, Array]) -> tuple[Tails, Tails]:
    (_, log_alpha), (step, alpha_step) = primals, tangents
    tails, rates = _mapped(*primals), _Rates.at(*primals)
    change = tails.change(rates.per_logit * step.logit + rates.per_log_alpha * alpha_step)
    # Through the logit, the cdf alone would need both tails, at twice the cost.
    slope = exp(_log_tilt(*primals)) * (1 / exprel(negative_part(log_alpha)))
    return tails, change._replace(
        cdf=slope * step.cdf + tails.cdf * rates.logcdf_per_log_alpha * alpha_step
    )


class _Rates(NamedTuple):
    """Derivatives of the mapped logit, in the base's logit and in log alpha, and of its log cdf."""

    per_logit: Array
    per_log_alpha: Array
    logcdf_per_log_alpha: Array

    @classmethod
    def at(cls, base: Tails, log_alpha: Array) -> Self:
        rising, decay = (log_alpha > 0).astype(base.cdf.dtype), negative_part(log_alpha)
        sign, (cdf, sf, _, _) = 1 - 2 * rising, base
        lower, upper = log_exprel_slope(decay * cdf), log_exprel_slope(decay * sf)
        return cls(
            1 + decay * cdf * sf * (lower + upper - 1),
            sign * (cdf * lower - sf * upper) - rising * sf - (1 - rising) * cdf,
            sign * (cdf * lower - log_exprel_slope(decay)) - rising * (1 - cdf),
        )


def invert(probability: Tails, log_alpha: Array) -> Tails:
    # A plain function, since families are pickled by their functions' names.
    return _inverted(probability, log_alpha)


@jax.custom_jvp
def _inverted(probability: Tails, log_alpha: Array) -> Tails:
    lower, upper = _log_mixtures(probability, log_alpha)
    cdf, cdf_parts = _base_cdf(probability.logcdf, log_alpha, lower)
    sf, sf_parts = _base_cdf(probability.logsf, -log_alpha, upper)
    return Tails.from_products(cdf, sf, cdf_parts, sf_parts)


@_inverted.defjvp
def _inverted_jvp(
    primals: tuple[Tails, Array], tangents: tuple[Tails, Array]
) -> tuple[Tails, Tails]:
    base, (step, alpha_step) = _inverted(*primals), tangents
    rates = _Rates.at(base, primals[1])
    inverse = 1 / rates.per_logit
    return base, base.change((step.logit - rates.per_log_alpha * alpha_step) * inverse)


def _log_mixtures(probability: Tails, log_alpha: Array) -> tuple[Array, Array]:
    """log(q + p·alpha) and log(p + q / alpha), each summed from its larger term."""
    gap = probability.logit + log_alpha
    rest = softplus(negative_part(gap))
    return (
        jnp.where(gap > 0, probability.logcdf + log_alpha, probability.logsf) + rest,
        jnp.where(gap > 0, probability.logcdf, probability.logsf - log_alpha) + rest,
    )


def _base_cdf(
    logcdf: Array, log_alpha: Array, log_mixture: Array
) -> tuple[Array, tuple[Array, Array]]:
    """G = log1p(y) / a with y = p·expm1(a); and again, as the log of a scale and a factor."""
    log_linear = logcdf + log_exprel(log_alpha)
    linear = exp(jnp.minimum(log_linear, 1))
    small = jnp.abs(log_alpha) * linear < SERIES_RADIUS
    direct = log_mixture * (1 / jnp.where(log_alpha == 0, 1, log_alpha))
    factor = jnp.where(small, log1prel(log_alpha * linear), direct)
    return jnp.where(small, linear, 1) * factor, (jnp.where(small, log_linear, 0), factor)


def _cheap_invert(probability: Tails, log_alpha: Array) -> Tails:
    """The same inverse to some ten digits, in a third of the operations."""
    small = jnp.abs(log_alpha) < 8 * float(jnp.finfo(log_alpha.dtype).eps) ** 0.25
    lower, upper = _log_mixtures(probability, jnp.where(small, 1, log_alpha))
    shift = log_alpha / 2 + jnp.square(log_alpha) * (probability.sf - probability.cdf) / 24
    return Tails.from_logit(
        jnp.where(small, probability.logit + shift, log(-lower * reciprocal(upper)))
    )


alpha_power = Generator(
    "alpha_power",
    "F = (alpha^G - 1)/(alpha - 1)",
    (("alpha", Vast()),),
    apply,
    invert,
    _cheap_invert,
    limits=(
        (("alpha", -1), MINIMUM),
        (("alpha", 1), MAXIMUM),
    ),
)
