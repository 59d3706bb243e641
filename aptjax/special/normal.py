"""The standard normal distribution, accurate far beyond where its tails underflow."""

import math

import jax.numpy as jnp
from jax import Array, lax

from aptjax.special.elementary import log, log1p, negative_part, polynomial
from aptjax.special.tails import Tails

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# Mills' ratio times z, in powers of 1 / z²: exact to float64 from _FAR on, where erfc still holds.
_MILLS_SERIES = tuple(float((-1) ** k * math.prod(range(1, 2 * k, 2))) for k in range(20))
_FAR = 10.0


def normal_functions(z: Array) -> tuple[Array, Array, Tails]:
    """The log density, the log hazard and the tails at z."""
    depth = -negative_part(z)
    logpdf = -z * z / 2 - _LOG_ROOT_TWO_PI
    far = depth > _FAR
    inverse = 1 / jnp.where(far, depth, _FAR)
    logarithm = log(
        jnp.where(
            far,
            inverse * polynomial(_MILLS_SERIES, inverse * inverse),
            lax.erfc(jnp.where(far, 0, depth) * math.sqrt(0.5)) / 2,
        )
    )
    log_small = logarithm + jnp.where(far, logpdf, 0)
    small = jnp.exp(log_small)
    tails = Tails(1 - small, small, log1p(-small), log_small).flipped_unless(z > 0)
    return logpdf, jnp.where(z > _FAR, -logarithm, logpdf - tails.logsf), tails


def rough_normal_score(probability: Tails) -> Array:
    """A smooth closed form within about 10% of the normal quantile."""
    # Each root has the right growth in its own tail, and the constant sets the central slope.
    return jnp.sqrt(1.16 - 2 * probability.logsf) - jnp.sqrt(1.16 - 2 * probability.logcdf)
