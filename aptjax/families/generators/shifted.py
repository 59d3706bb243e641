"""F(x) = G(x − loc)

A shift commutes with every other generator, so it leaves probabilities alone and only reports
where the support starts. Callers measure times from there.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.distribution import Family
from aptjax.families.family import Theta
from aptjax.families.generator import Generated, Generator, Mapped
from aptjax.families.limits import DISTANT_START
from aptjax.families.parameters import Parameter
from aptjax.special.tails import Tails


@dataclass(frozen=True, kw_only=True)
class Threshold(Parameter):
    """The start of the support, searched as −log of its distance below the first failure."""

    has_spike: ClassVar[bool] = True

    @property
    def theta_unit(self) -> int:
        return 1

    def search(self, theta_i: Array, anchors: Anchors) -> Array:
        gap = _ceiling(anchors) - theta_i
        coordinate = -jnp.log(jnp.where(gap <= 0, 1, gap) / _span(anchors))
        return jnp.where(gap <= 0, jnp.inf, coordinate)

    def from_search(self, coordinate: Array, anchors: Anchors) -> Array:
        return _ceiling(anchors) - _span(anchors) * jnp.exp(-coordinate)

    def search_range(self, dtype: Any) -> tuple[float, float]:
        # x − loc loses the digits of x at one end and those of the gap at the other.
        digits = -math.log(jnp.finfo(dtype).eps)
        return -digits / 3, digits / 2

    def theta_range(self, dtype: Any) -> tuple[float, float]:
        return self.ends

    def retreat(self, theta_i: Any, side: Any, first_failure: Any, steps: float = 1) -> Any:
        return first_failure - (first_failure - theta_i) * np.exp(side * steps)

    def log_change(self, theta_i: Any, before: Any, first_failure: Any) -> Any:
        return np.log((first_failure - before) / (first_failure - theta_i))


def _ceiling(anchors: Anchors) -> Array:
    """Just enough below the first failure that the two never round to the same number."""
    return anchors.smallest * (1 - 4 * jnp.finfo(anchors.smallest.dtype).eps)


def _span(anchors: Anchors) -> Array:
    """From the first failure to the centre: unlike the extent, not stretched by a heavy tail."""
    lead = jnp.exp(anchors.log_middle) - anchors.smallest
    tied = lead < 1e3 * jnp.finfo(lead.dtype).eps * anchors.smallest
    return jnp.where(tied, anchors.extent, lead)


class Shifted(Generated):
    """A family whose support starts at a parameter."""

    def location(self, theta: Theta) -> Array:
        inner = super().location(theta)
        return theta[0] if inner is None else theta[0] + inner

    def _base_anchors(self, anchors: Anchors, own: Theta) -> Anchors:
        span, gap = _span(anchors), anchors.smallest - own[0]
        # A fixed loc may lie past the first failure, which the distance methods allow.
        gap = jnp.where(gap > 0, gap, span / 100)
        # The outer quantiles are taken to lie evenly about the centre, in logarithms.
        low = jnp.maximum(jnp.exp(anchors.log_middle - anchors.spread / 2), anchors.smallest)
        width = low * jnp.expm1(anchors.spread)
        lead = jnp.maximum(jnp.exp(anchors.log_middle) - anchors.smallest, 0)
        return anchors._replace(
            log_middle=jnp.log(lead + gap),
            spread=jnp.log1p(width / (low - anchors.smallest + gap)),
            smallest=gap,
        )


class _Shift(Generator):
    def __call__(self, base: Family) -> Family:
        return Shifted(self, self._checked(base))


def _apply(base: Tails, loc: Array) -> Mapped:
    nothing = jnp.zeros_like(base.cdf)
    return Mapped(base, nothing, nothing)


def _invert(probability: Tails, loc: Array) -> Tails:
    return probability


_LOC = Threshold(
    boundary_advice=(
        "The likelihood can be unbounded as loc nears the first failure; "
        'method "mps" does not have this fault.'
    ),
)

shifted = _Shift(
    "shifted",
    "F(x) = G(x - loc)",
    (("loc", _LOC),),
    _apply,
    _invert,
    limits=((("loc", -1), DISTANT_START),),
)
