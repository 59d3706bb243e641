"""A block's objectives and their exact derivatives, as functions of the search coordinates."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.engine.chart import Chart
from aptjax.engine.merging import merged
from aptjax.engine.stages import stage
from aptjax.estimators.estimator import Estimator, Table
from aptjax.families.family import Family, Theta
from aptjax.special.arrays import combination
from aptjax.special.elementary import stored
from aptjax.special.varying import varying_alike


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
    theta: Jet

    @property
    def value(self) -> Array:
        return self.objective.value

    @property
    def gradient(self) -> Array:
        return stored(combination(self.objective.first, self.theta.first))

    @property
    def hessian(self) -> Array:
        jacobian = self.theta.first
        halfway = [combination(row, jacobian) for row in self.objective.second]
        bend = combination(self.objective.first, self.theta.second)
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
        theta = _chart_jets(self.family, hessian, self.charts, points)
        objective = objective_jets(
            self.family, self.estimator, self.tile, hessian, self.tables, theta.value
        )
        return Reading(objective, theta)


@stage(static=2)
def _chart_jets(family: Family, hessian: bool, charts: Chart, points: Array) -> Jet:
    def theta(at: Array) -> Theta:
        return charts.theta(family, at)

    def with_jacobian(at: Array) -> tuple[Theta, Theta]:
        return _along_each_axis(theta, at)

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
    family: Family, estimator: Estimator, tile: int, hessian: bool, tables: Table, theta: Theta
) -> Jet:
    """Sums each table a tile at a time, so the work follows its size and stays in cache."""

    def gradient(index: Array, table: Table, at: Theta) -> Jet:
        return Jet(*jax.value_and_grad(estimator.tile_total, 1)(family, at, table, index, tile))

    def with_hessian(index: Array, table: Table, at: Theta) -> Jet:
        # Traced once, and then pushed forward along each leaf alone, so that no zero is multiplied.
        slope, rows = jax.jit(functools.partial(gradient, index, table)), []
        for i, leaf in enumerate(at):
            along = functools.partial(_with_leaf, slope, at, i)
            jet, change = jax.jvp(along, (leaf,), (jnp.ones_like(leaf),))
            rows.append(change.first[i:])
        return jet._replace(second=rows)

    of_tile = jax.jit(jax.vmap(with_hessian if hessian else gradient, (None, 0, 0)))

    def add_tile(index: Array, total: Jet) -> Jet:
        return jax.tree.map(jnp.add, total, merged(of_tile, index, tables, theta))

    tiles = estimator.tile_count(tables.size.max(), tile)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_tile, tiles, tables, theta))
    jet = lax.fori_loop(jnp.zeros_like(tiles), tiles, add_tile, varying_alike(zeros, theta))
    return jet._replace(second=_symmetric(jet.second)) if hessian else jet


def _with_leaf(function: Callable[[Theta], Jet], theta: Theta, i: int, leaf: Array) -> Jet:
    return function((*theta[:i], leaf, *theta[i + 1 :]))


def _symmetric(upper: list[Theta]) -> list[Theta]:
    """A whole matrix from each row's entries on and after the diagonal."""
    return [(*(upper[j][i - j] for j in range(i)), *row) for i, row in enumerate(upper)]
