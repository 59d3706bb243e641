"""Sharing a block's width among the few slots that are still occupied.

A pass over the rows has a *lane* for each slot, which reads one tile. The last searches of a queue
leave most slots idle, so their lanes read further tiles for the occupied ones, and fewer passes do.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.runtime.loops import cond, fori_loop


class Lanes(NamedTuple):
    """The occupied slots in order, again and again until the lanes run out."""

    slot: Array
    """Which slot each lane works for."""
    turn: Array
    """How many lanes before it work for the same slot."""
    first: Array
    """Each slot's first lane. An idle slot has another's."""
    period: Array

    @classmethod
    def of(cls, occupied: Array, tile_count: Array) -> "Lanes":
        lane, count = jnp.arange(len(occupied), dtype=jnp.int32), occupied.sum(dtype=jnp.int32)

        def shared() -> Lanes:
            place = jnp.cumsum(occupied, dtype=lane.dtype) - 1
            order = (0 * lane).at[jnp.where(occupied, place, len(occupied))].set(lane, mode="drop")
            return cls(order[lane % count], lane // count, jnp.maximum(place, 0), count)

        has_room = (tile_count > 1) & (count > 0) & (2 * count <= len(occupied))
        return cond(has_room, shared, lambda: cls(lane, 0 * lane, lane, jnp.int32(len(occupied))))

    @property
    def tiles_per_pass(self) -> Array:
        return len(self.slot) // self.period

    def spread(self, of_slots: Any) -> Any:
        """Arrays with an entry for each slot, as entries for each lane."""
        return jax.tree.map(lambda part: _rows(part, self.slot), of_slots)

    def added(self, totals: Any, of_lanes: Any, tiles_left: Array) -> Any:
        """Each slot's totals, after one more pass.

        Tiles are added in their order, so that no digit depends on how many slots are occupied.
        """

        def add_turn(turn: Array, totals: Any) -> Any:
            lane = self.first + turn * self.period
            return jax.tree.map(lambda total, part: total + _rows(part, lane), totals, of_lanes)

        return fori_loop(jnp.minimum(self.tiles_per_pass, tiles_left), add_turn, totals, of_lanes)


def _rows(array: Array, index: Array) -> Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
