"""The optima that a search has found so far: one for each basin."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.objective import CENTRAL, FAR
from aptjax.optimise.status import Status
from aptjax.optimise.termination import Ending
from aptjax.optimise.tolerances import tolerances
from aptjax.runtime.loops import put

# Points within this distance in every coordinate are taken to be in one basin.
_SAME_BASIN = 0.3


class Basins(NamedTuple):
    """A table with room for a few. An empty row has an infinite value."""

    endings: Ending
    scanned: Array
    """For each row and coordinate: whether a scan along it has been here, or has no need to."""

    @classmethod
    def empty(cls, rows: int, point: Array) -> Self:
        points = jnp.broadcast_to(point, (rows, len(point)))
        return cls(jax.vmap(Ending.none_at)(points), jnp.zeros(points.shape, bool))

    @property
    def lowest(self) -> Array:
        return self.endings.value.min()

    def holding(self, point: Array) -> Array:
        """Which rows have this point in their basin."""
        return same_basin(self.endings.point, point) & (self.endings.value < jnp.inf)

    def with_optimum(self, new: Ending, scanned: Array, scale: Array, row: Array) -> "Basins":
        """A rough one takes the row of its basin, or else the worst, if it is lower than that.

        A polished one says which `row` is its own. For a rough one, that is negative.
        """
        old, is_rough, limits = self.endings, row < 0, tolerances(scale.dtype)
        noise = limits.rough * scale
        # Of the points on a plateau, one at its limit is the one to keep.
        new = new._replace(value=new.value - jnp.where(is_rough & _is_limit(new), noise, 0))
        is_same = (jnp.abs(old.value - new.value) < 2 * noise) & ~is_isolated(old)
        # A central point says more than the others of its plateau.
        is_same &= ~is_isolated(new) & (_is_central(old) == _is_central(new))
        # A point that is truly below the limit may be in a shallow dip, which polishing will show.
        above_limit = jnp.where(_is_limit(new), 1, -1) * (old.value - new.value) - noise
        is_same &= (_is_limit(old) == _is_limit(new)) | (above_limit > -limits.slack * scale)
        is_same = is_rough & (is_same | self.holding(new.point))

        row = jnp.where(is_rough, jnp.argmax(jnp.where(is_same.any(), is_same, old.value)), row)
        is_lower, joins = new.value < old.value[row], is_same.any() & (new.value < jnp.inf)
        scanned |= joins & self.scanned[row]
        return Basins(
            put(old, row, new, only_if=is_lower),
            put(self.scanned, row, scanned, only_if=is_lower | joins),
        )


def is_isolated(ending: Ending) -> Array:
    """False on a plateau or at a limit."""
    return ending.status == Status.CONVERGED.value


def same_basin(one: Array, other: Array) -> Array:
    """Beyond `FAR`, a coordinate is as good as at its limit."""
    return (jnp.abs(one.clip(-FAR, FAR) - other.clip(-FAR, FAR)) < _SAME_BASIN).all(-1)


def _is_limit(ending: Ending) -> Array:
    return ending.status == Status.BOUNDARY.value


def _is_central(ending: Ending) -> Array:
    return jnp.abs(ending.point).max(-1) < CENTRAL
