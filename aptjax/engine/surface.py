"""One sample's objective and its exact derivatives, as functions of the search coordinates."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.engine.chart import Chart
from aptjax.estimators.estimator import Estimator, Table
from aptjax.families.family import Family, Leaves


@dataclass(frozen=True)
class Surface:
    """Sums the table a tile at a time, so the work follows the sample's size and stays in cache."""

    family: Family
    estimator: Estimator
    chart: Chart
    table: Table
    tile: int
    tiles: Array
    """How many tiles to visit. A block shares one count, so that its loop is not masked."""

    def slope(self, point: Array) -> tuple[Array, Array]:
        """The value and the gradient."""
        leaves, pull_back = jax.vjp(lambda at: self.chart.leaves(self.family, at), point)

        def add_tile(index: Array, total: tuple[Array, Leaves]) -> tuple[Array, Leaves]:
            share = jax.value_and_grad(self.estimator.tile_total, argnums=1)(
                self.family, leaves, self.table, index, self.tile
            )
            return jax.tree.map(jnp.add, total, share)

        nothing = jax.tree.map(jnp.zeros_like, (self.table.scale, leaves))
        value, gradient = lax.fori_loop(0, self.tiles, add_tile, nothing)
        return value, pull_back(gradient)[0]

    def curvature(self, point: Array) -> tuple[Array, Array, Array]:
        """The value, the gradient and the Hessian."""

        def gradient_and_both(at: Array) -> tuple[Array, tuple[Array, Array]]:
            value, gradient = self.slope(at)
            return gradient, (value, gradient)

        hessian, (value, gradient) = jax.jacfwd(gradient_and_both, has_aux=True)(point)
        return value, gradient, hessian
