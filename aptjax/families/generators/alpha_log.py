"""F = 1 − log(G + alpha·S) / log(alpha), and G at alpha = 1.

This undoes the alpha-power transform at 1 / alpha, and so shares its smoothness through alpha = 1.
"""

import jax.numpy as jnp
from jax import Array

from aptjax.families.generator import Generator, Mapped
from aptjax.families.generators import alpha_power
from aptjax.families.parameters import Vast
from aptjax.special.elementary import exprel, log_exprel, negative_part
from aptjax.special.tails import Tails


def _apply(base: Tails, log_alpha: Array) -> Mapped:
    tails, decay = alpha_power.invert(base, -log_alpha), negative_part(log_alpha)
    log_slope = jnp.log(exprel(decay)) - decay * jnp.where(log_alpha > 0, tails.cdf, tails.sf)
    return Mapped(tails, log_slope, log_exprel(-log_alpha * tails.sf))


def _invert(probability: Tails, log_alpha: Array) -> Tails:
    return alpha_power.apply(probability, -log_alpha).tails


alpha_log = Generator(
    "alpha_log", "F = 1 - log(G + alpha*S)/log(alpha)", (("alpha", Vast()),), _apply, _invert
)
