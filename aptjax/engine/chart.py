"""The coordinates in which the search moves.

Each coordinate is measured from the value that matches the sample's anchors, given the parameters
before it. A ridge that curves through the parameters is nearly straight in these coordinates, and
a change of unit changes nothing. A bounded parameter is not measured from anything, so that its
bounds stay faces of a box.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from aptjax.engine.constraints import Constraints
from aptjax.families.anchors import Anchors
from aptjax.families.family import Family, Theta
from aptjax.families.parameters import Parameter


class Box(NamedTuple):
    """Where one search may go. A fixed coordinate has `low == high`."""

    low: Array
    high: Array
    centre: Array
    """Where the anchors would put each coordinate."""


class Chart(NamedTuple):
    """One sample's coordinates."""

    anchors: Anchors
    constraints: Constraints

    def theta(self, family: Family, point: Array) -> Theta:
        """The parameters at a point."""
        parameters = list(family.parameters.values())

        def choose(position: int, origin: Array, anchors: Anchors) -> Array:
            parameter = parameters[position]
            measured = origin + _width(parameter, anchors) * point[position]
            coordinate = jnp.where(self._is_direct(parameter, position), point[position], measured)
            return self._leaf(parameter, position, coordinate, anchors)

        return family.place(self.anchors, choose)

    def enter(self, family: Family, offsets: Array, wanted: Array) -> tuple[Array, Box]:
        """A start and its box: at the leaves `wanted`, or where those are NaN, at `offsets`."""
        parameters = list(family.parameters.values())
        entries: dict[int, Array] = {}

        def choose(position: int, origin: Array, anchors: Anchors) -> Array:
            parameter, width = parameters[position], _width(parameters[position], anchors)
            direct = self._is_direct(parameter, position)
            low, high = self._span(parameter, position, origin, width, anchors)
            start = jnp.where(
                jnp.isnan(wanted[position]),
                origin + width * offsets[position],
                parameter.search(wanted[position], anchors),
            )
            start = jnp.clip(start, low, high)
            entry = jnp.stack([start, low, high, origin])
            entry = jnp.where(direct, entry, (entry - origin) / width)
            entries[position] = jnp.where(self.constraints.fixed[position], 0, entry)
            return self._leaf(parameter, position, start, anchors)

        family.place(self.anchors, choose)
        point, *box = jnp.stack([entries[position] for position in sorted(entries)], axis=-1)
        return point, Box(*box)

    def _is_direct(self, parameter: Parameter, position: int) -> Array:
        lower, upper, _ = self.constraints
        return (lower[position] > -jnp.inf) | (upper[position] < jnp.inf) | parameter.integer

    def _leaf(
        self, parameter: Parameter, position: int, coordinate: Array, anchors: Anchors
    ) -> Array:
        least, most = parameter.search_range(coordinate.dtype)
        # Unlike `clip`, this keeps the whole gradient on the limit itself.
        coordinate = jnp.where(
            coordinate < least, least, jnp.where(coordinate > most, most, coordinate)
        )
        fixed = self.constraints.fixed[position]
        leaf = parameter.from_search(coordinate, anchors)
        return jnp.where(fixed, self.constraints.lower[position], leaf)

    def _span(
        self, parameter: Parameter, position: int, origin: Array, width: Array, anchors: Anchors
    ) -> tuple[Array, Array]:
        """The user's bounds, or else the parameter's reach, as search coordinates."""
        lower, upper = self.constraints.lower[position], self.constraints.upper[position]
        low = jnp.where(lower > -jnp.inf, parameter.search(lower, anchors), -jnp.inf)
        high = jnp.where(upper < jnp.inf, parameter.search(upper, anchors), jnp.inf)
        # A bound that the data themselves rule out has no coordinate, and does not bind.
        high = jnp.where(jnp.isnan(high), jnp.inf, high)
        nearest = jnp.clip(origin, low, high)
        low = jnp.where(low > -jnp.inf, low, nearest + width * parameter.reach[0])
        high = jnp.where(high < jnp.inf, high, nearest + width * parameter.reach[1])
        limits = parameter.search_range(origin.dtype)
        # A measured coordinate's origin moves, so there `_leaf` applies the limits instead.
        still = self._is_direct(parameter, position) | (origin == 0)
        return (
            jnp.where(still, jnp.clip(low, *limits), low),
            jnp.where(still, jnp.clip(high, *limits), high),
        )


def _width(parameter: Parameter, anchors: Anchors) -> Array:
    """The length of one unit of a coordinate: a scale is vaguer when the data span decades."""
    one = jnp.ones_like(anchors.spread)
    return jnp.maximum(anchors.spread / 3, one) if parameter.unit else one
