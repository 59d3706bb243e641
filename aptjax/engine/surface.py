"""A block's objectives and their exact derivatives, as functions of the search coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.engine.chart import Chart
from aptjax.engine.stages import stage
from aptjax.engine.vectors import stored
from aptjax.estimators.estimator import Estimator, Table
from aptjax.families.family import Family, Leaves
from aptjax.special.arrays import combination


class Jet(NamedTuple):
    """A function's value and derivatives at a point. An axis over the leaves is a tuple."""

    value: Any
    first: Any
    second: Any = None


class Reading(NamedTuple):
    """The objective as a function of the leaves, and the leaves as functions of the coordinates.

    The two are compiled apart, so that every method shares a family's chart.
    """

    objective: Jet
    leaves: Jet

    @property
    def value(self) -> Array:
        return self.objective.value

    @property
    def gradient(self) -> Array:
        return stored(combination(self.objective.first, self.leaves.first))

    @property
    def hessian(self) -> Array:
        jacobian = self.leaves.first
        halfway = [combination(row, jacobian) for row in self.objective.second]
        bend = combination(self.objective.first, self.leaves.second)
        return stored(bend + combination([row[:, None] for row in jacobian], halfway))


@dataclass(frozen=True)
class Surface:
    """The problems in a block's slots."""

    family: Family
    estimator: Estimator
    tile: int
    charts: Chart
    tables: Table

    def read(self, points: Array, *, hessian: bool = False) -> Reading:
        leaves = _chart_jets(self.family, hessian, self.charts, points)
        objective = objective_jets(
            self.family, self.estimator, self.tile, hessian, self.tables, leaves.value
        )
        return Reading(objective, leaves)


@stage(static=2)
def _chart_jets(family: Family, hessian: bool, charts: Chart, points: Array) -> Jet:
    def leaves(at: Array) -> Leaves:
        return charts.leaves(family, at)

    def with_jacobian(at: Array) -> tuple[Leaves, Leaves]:
        return _along_each_axis(leaves, at)

    if not hessian:
        return jax.tree.map(stored, Jet(*with_jacobian(points)))
    (value, first), (_, second) = _along_each_axis(with_jacobian, points)
    return jax.tree.map(stored, Jet(value, first, second))


def _along_each_axis(function: Callable[[Array], Any], points: Array) -> tuple[Any, Any]:
    """The value, and the derivatives along a new first axis. Slots do not affect each other."""
    axes = jnp.eye(len(points), dtype=points.dtype)[..., None] * jnp.ones_like(points)
    return jax.vmap(lambda axis: jax.jvp(function, (points,), (axis,)), 0, (None, 0))(axes)


@stage(static=4)
def objective_jets(
    family: Family, estimator: Estimator, tile: int, hessian: bool, tables: Table, leaves: Leaves
) -> Jet:
    """Sums each table a tile at a time, so the work follows its size and stays in cache."""
    # One count for the whole block keeps vmap from masking the loop.
    tiles = estimator.tile_count(tables.size.max(), tile)

    def of_one(table: Table, leaves: Leaves) -> Jet:
        def slope(at: Leaves) -> Jet:
            def add_tile(index: Array, total: Jet) -> Jet:
                share = jax.value_and_grad(estimator.tile_total, 1)(family, at, table, index, tile)
                return jax.tree.map(jnp.add, total, Jet(*share))

            zeros = jax.tree.map(jnp.zeros_like, Jet(table.scale, at))
            return lax.fori_loop(0, tiles, add_tile, zeros)

        def gradient(at: Array) -> tuple[Leaves, Jet]:
            jet = slope(tuple(at))
            return jet.first, jet

        if not hessian:
            return slope(leaves)
        second, jet = jax.jacfwd(gradient, has_aux=True)(jnp.stack(leaves))
        return jet._replace(second=second)

    return jax.vmap(of_one, out_axes=-1)(tables, leaves)
