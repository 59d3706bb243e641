"""A generator's tails, continued as powers beyond the point where its formula runs out of digits.

sin(π/2·G) cannot tell 1 − F from 0 once S is below 1e-8, though 1 − F is simply (π·S)²/8 there.
Nearly every generator ends so: with w the logarithm of the base's small tail, the logarithm of
the new density becomes a straight line in w, whose slope k is the power. That line is read at an
*anchor*, where the formula still holds, and the new tail is the density over k. The line is checked
at each value of the parameters, and it is used only where it is surer than the formula.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aptjax.families.custom.reading import Reading
from aptjax.families.custom.rounding import Rounded
from aptjax.special.tails import Tails

Read = Callable[[Tails], Reading]
"""From the base's tails. The density is per unit of the base's cumulative hazard."""

DEPTHS = np.array([4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 16, 18, 20, 23, 27, 33, 40, 60, 150, 400.0])
"""The values of −w that may be an anchor."""


class Line(NamedTuple):
    """log(density per unit of w) = height + power·(w + depth)"""

    height: Rounded
    power: Rounded


def line_at(read: Read, side: int, depth: Array) -> Line:
    """For the lower tail (`side` −1) or the upper (1), through three points from the anchor in."""
    gap = jnp.maximum(depth / 10, 1)

    def at(w: Array) -> tuple[Array, Array]:
        small = Tails(jnp.exp(w), -jnp.expm1(w), w, jnp.log1p(-jnp.exp(w)))
        base = small if side < 0 else small.flipped()
        density = _density(read(base), base, side)
        return density.value, density.bound

    heights, errors = jax.vmap(at)(gap * jnp.arange(3, dtype=depth.dtype) - depth)
    bend = jnp.abs(lax.stop_gradient(heights[0] - 2 * heights[1] + heights[2]))
    power = Rounded((heights[1] - heights[0]) / gap, (errors[0] + errors[1] + bend) / gap)
    is_sound = (power.value > 0) & (power.bound < power.value)
    # Harmless values stand in for a line that is none, with an error that rules it out.
    none = Rounded(jnp.ones_like(depth), jnp.full_like(depth, jnp.inf))
    return Line(*(x.where(is_sound, none) for x in (Rounded(heights[0], errors[0]), power)))


def continued(reading: Reading, base: Tails, side: int, line: Line, depth: float) -> Reading:
    """The reading, with whatever the line knows better in this tail."""
    w = base.logcdf if side < 0 else base.logsf
    is_here, own = w < -DEPTHS[0], _density(reading, base, side)
    # The arithmetic of `Rounded` carries the power's error along the line.
    on_line = line.height + line.power * Rounded(jnp.where(is_here, w, 0) + depth)
    density = _surer(own, on_line, w < -depth)
    # Short of the anchor, the density's distance from the line tells how far from a power it is.
    bend = jnp.where(w < -depth, 0, jnp.abs(lax.stop_gradient(own.value - on_line.value)))
    log_power = line.power.log_abs()
    log_power = Rounded(log_power.value, log_power.bound + bend)
    small, large = reading[:2] if side < 0 else reading[1::-1]
    tail = _surer(small, density - log_power, is_here)
    is_new = tail.bound < _bound(small)
    rest = (-tail.where(is_new, -1).exp()).log1p().where(is_new, large)
    if side > 0:
        return Reading(rest, tail, density, _surer(reading.loghazard, log_power, is_here))
    logpdf = _surer(reading.logpdf, density - Rounded(base.logit), is_here)
    return Reading(tail, rest, logpdf, _surer(reading.loghazard, logpdf - rest, is_here))


def _density(reading: Reading, base: Tails, side: int) -> Rounded:
    return reading.logpdf + Rounded(base.logit) if side < 0 else reading.logpdf


def _surer(own: Rounded, other: Rounded, applies: Array) -> Rounded:
    return other.where(applies & (2 * other.bound < _bound(own)), own)


def _bound(log: Rounded) -> Array:
    """An underflow is as bad as any error, since a line does not underflow."""
    return jnp.where(jnp.isfinite(log.value) & ~jnp.isnan(log.bound), log.bound, jnp.inf)
