"""One sample's objective and its derivatives in theta, summed over its rows."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.estimators.estimator import Estimator, Tile
from aptjax.families.family import Theta
from aptjax.fitting.derivatives import Derivatives, Units, differentiated, symmetric
from aptjax.fitting.merging import merged_partial
from aptjax.fitting.tiles import Tiles
from aptjax.models.model import Model
from aptjax.optimise.linear_algebra import combination
from aptjax.runtime.loops import fori_loop
from aptjax.runtime.subexpressions import inner_products, stored


def summed(
    model: Model,
    estimator: Estimator,
    tiles: Tiles,
    is_rough: Array,
    theta: Theta,
    units: Units,
    hessian: bool,
) -> Derivatives:
    """A tile at a time, so that the work follows the number of rows and stays in cache.

    A row's term is differentiated only in the own parameters and in its few linear predictors. The
    design then carries those derivatives to the coefficients, as X'WX.
    """
    count, overlap = model.own_count, estimator.overlap
    given = theta[:count], jnp.stack(theta[count:]) if model.parts else None, units

    @jax.jit
    def of_tile(own: Theta, coefficients: Any, units: Units, tile: Tile) -> tuple[Derivatives, Any]:
        def terms(at: Theta) -> Array:
            row_theta = model.row_theta(at[:count], at[count:])
            return estimator.weighted_terms(model.row_family, row_theta, tile)

        designs = [tile.design[span] for span in model.spans]
        pairs = zip(model.spans, designs, strict=True)
        predictors = [stored(combination(coefficients[span], design)) for span, design in pairs]
        found = differentiated(terms, (*own, *predictors), hessian, units + (None,) * len(designs))
        triangle = (
            [row[: count - i] for i, row in enumerate(found.second[:count])] if hessian else None
        )
        return Derivatives(found.value, found.first[:count], triangle), _of_coefficients(
            found, designs
        )

    read = jax.jit(lambda tiles, number, is_rough: tiles.tile(number, is_rough, overlap))
    tile_count = tiles.number_of(is_rough, overlap)
    example = read.eval_shape(tiles, tile_count, is_rough)
    of_next = merged_partial(of_tile, given, (example,))

    def add_tile(number: Array, totals: Any) -> Any:
        return jax.tree.map(jnp.add, totals, of_next(read(tiles, number, is_rough)))

    # Each place in a tile has a total of its own until the end, so that the sums vectorise.
    zeros = jax.tree.map(jnp.zeros_like, of_tile.eval_shape(*given, example))
    by_place, blocks = fori_loop(tile_count, add_tile, zeros, theta)
    of_own = jax.tree.map(jnp.sum, by_place)
    return _assembled(of_own, blocks) if model.parts else of_own


def _of_coefficients(found: Derivatives, designs: list[Array]) -> list[list[Array]]:
    """For each part, blocks with a row for each of its coefficients.

    The columns are the gradient, and then perhaps the Hessian's: one for each entry of theta.
    """
    count, blocks = len(found.first) - len(designs), []
    for place, design in enumerate(designs, count):
        weights = [found.first[place], *(symmetric(found.second)[place] if found.second else ())]
        factors = [stored(weight)[None] for weight in weights]
        weighted = [w * other for w, other in zip(factors[1 + count :], designs, strict=False)]
        blocks.append([inner_products(design, x) for x in (*factors[: 1 + count], *weighted)])
    return blocks


def _assembled(of_own: Derivatives, blocks: list[list[Array]]) -> Derivatives:
    rows = jnp.block(blocks)
    first = jnp.concatenate([jnp.stack(of_own.first), rows[:, 0]])
    if of_own.second is None:
        return Derivatives(of_own.value, first)
    crossed = rows[:, 1 : 1 + len(of_own.first)].T
    second = jnp.vstack([jnp.hstack([jnp.array(symmetric(of_own.second)), crossed]), rows[:, 1:]])
    return Derivatives(of_own.value, first, second)
