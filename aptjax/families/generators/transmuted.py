"""F = G·(1 + skew·S), and so 1 − F = S·(1 − skew·G)

Each factor is written as a sum of positive terms. At skew = ±1 one of them is a bare tail, which
can underflow, and there its logarithm stands in.
"""

import jax.numpy as jnp
from jax import Array

from aptjax.families.generator import Generator, Mapped
from aptjax.families.parameters import Between
from aptjax.special.elementary import log, log_range
from aptjax.special.tails import Tails


def _bare(tails: Tails, skew: Array) -> tuple[Array, Array]:
    """Where F is G² with G near underflow, and where 1 − F is S² with S near underflow."""
    floor = -log_range(tails.cdf.dtype) / 2
    return (skew == -1) & (tails.logcdf < floor), (skew == 1) & (tails.logsf < floor)


def _apply(base: Tails, skew: Array) -> Mapped:
    low, high = _bare(base, skew)
    log_low, log_high = jnp.where(low, base.logcdf, 0), jnp.where(high, base.logsf, 0)
    early, late = (1 + skew) * base.sf, (1 - skew) * base.cdf
    lower, upper = base.cdf + early, base.sf + late
    lower_factor, upper_factor = jnp.where(low, 1, lower), jnp.where(high, 1, upper)
    tails = Tails.from_products(
        base.cdf * lower,
        base.sf * upper,
        (base.logcdf + log_low, lower_factor),
        (base.logsf + log_high, upper_factor),
    )
    log_factor = log_low + log(jnp.where(low | high, 2, early + late))
    return Mapped(tails, log_factor + log_high, log_factor - log(upper_factor))


def _invert(probability: Tails, skew: Array) -> Tails:
    low, high = _bare(probability, skew)
    discriminant = (1 + skew) ** 2 * probability.sf + (1 - skew) ** 2 * probability.cdf
    root = jnp.sqrt(jnp.where(low | high, 1, discriminant))

    def part(log_tail: Array, bare: Array, slope: Array) -> Array:
        return jnp.where(bare, log_tail / 2, log_tail - log((slope + root) / 2))

    return Tails.from_logs(
        part(probability.logcdf, low, 1 + skew), part(probability.logsf, high, 1 - skew)
    )


transmuted = Generator(
    "transmuted", "F = G*(1 + skew*S)", (("skew", Between(-1.0, 1.0)),), _apply, _invert
)
