"""An objective and its derivatives in theta for a block of slots, summed over their rows."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.estimators.estimator import Estimator, Tile
from aptjax.families.family import Theta
from aptjax.fitting.derivatives import Derivatives, Units, differentiated, symmetric
from aptjax.fitting.lanes import Lanes
from aptjax.fitting.merging import merged_partial
from aptjax.fitting.tiles import Tiles
from aptjax.models.model import Model
from aptjax.optimise.linear_algebra import MOST_UNROLLED, combination
from aptjax.runtime.kernels import kernel
from aptjax.runtime.loops import fori_loop
from aptjax.runtime.subexpressions import apart, materialised, row_sums, stored


@kernel(static=4)
def summed(
    model: Model,
    estimator: Estimator,
    width: int,
    hessian: bool,
    tiles: Tiles,
    theta: Theta,
    units: Units,
) -> Derivatives:
    """A tile of `width` rows at a time, so the work follows their number and stays in cache.

    A row's term is differentiated only in the own parameters and in its few linear predictors. The
    design then carries those derivatives to the coefficients, as X'WX.
    """
    count = model.own_count
    coefficients = jnp.stack(theta[count:], -1)[:, None] if model.parts else None

    def terms(at: Theta, tile: Tile) -> Array:
        row_theta = model.row_theta(at[:count], at[count:])
        return estimator.weighted_terms(model.row_family, row_theta, tile)

    @jax.jit
    def of_tile(own: Theta, coefficients: Any, units: Units, tile: Tile) -> tuple[Derivatives, Any]:
        designs = [tile.design[:, span] for span in model.spans]
        pairs = zip(model.spans, designs, strict=True)
        predictors = [_combined(coefficients[..., span], design) for span, design in pairs]
        units += (None,) * len(predictors)
        found = differentiated(
            lambda at: jax.vmap(terms)(at, tile), (*own, *predictors), hessian, units
        )
        triangle = (
            [row[: count - i] for i, row in enumerate(found.second[:count])] if hessian else None
        )
        of_own = Derivatives(found.value, found.first[:count], triangle)
        return jax.tree.map(row_sums, of_own), _of_coefficients(found, designs)

    read = jax.jit(lambda tiles, number: tiles.tile(number, width, estimator.overlap))
    tile_count = tiles.number_of(width, estimator.overlap)
    lanes = Lanes.of(tiles.occupied, tile_count)
    given, samples = apart(Lanes.spread)(
        lanes, ((theta[:count], coefficients, units), tiles.samples)
    )
    tiles = tiles._replace(samples=samples)
    example = read.eval_shape(tiles, lanes.turn)
    sums = merged_partial(of_tile, given, (example,))

    def add_pass(number: Array, totals: Any) -> Any:
        done = number * lanes.tiles_per_pass
        return lanes.added(totals, sums(read(tiles, done + lanes.turn)), tile_count - done)

    start = jax.tree.map(jnp.zeros_like, of_tile.eval_shape(*given, example))
    of_own, blocks = fori_loop(-(-tile_count // lanes.tiles_per_pass), add_pass, start, theta)
    return _assembled(of_own, blocks) if model.parts else of_own


def _combined(coefficients: Array, design: Array) -> Array:
    """A tile's linear predictor. The axes are slot, 1 and coefficient; and slot, column and row."""
    if design.shape[1] > MOST_UNROLLED:
        return jnp.matmul(coefficients, design, precision="highest")[:, 0]
    return stored(combination(jnp.unstack(coefficients, axis=-1), jnp.unstack(design, axis=1)))


def _of_coefficients(found: Derivatives, designs: list[Array]) -> list[list[Array]]:
    """For each part, blocks with the axes slot, its coefficient, and a column of derivatives.

    The columns are the gradient, and then perhaps the Hessian's: one for each entry of theta.
    """
    count, blocks = len(found.first) - len(designs), []
    for place, design in enumerate(designs, count):
        weights = [found.first[place], *(symmetric(found.second)[place] if found.second else ())]
        factors = [stored(weight)[:, None] for weight in weights]
        weighted = [w * other for w, other in zip(factors[1 + count :], designs, strict=False)]
        blocks.append([_inner_products(design, x) for x in (*factors[: 1 + count], *weighted)])
    return blocks


def _inner_products(left: Array, right: Array) -> Array:
    # For a few columns, a product of matrices for each slot costs more than it saves.
    if left.shape[1] > MOST_UNROLLED:
        return jnp.einsum("sir,sjr->sij", left, right, precision="highest")
    return row_sums(left[:, :, None] * right[:, None])


def _assembled(of_own: Derivatives, blocks: list[list[Array]]) -> Derivatives:
    rows = materialised(jnp.moveaxis(jnp.block(blocks), 0, -1))
    first = jnp.concatenate([jnp.stack(of_own.first), rows[:, 0]])
    if of_own.second is None:
        return Derivatives(of_own.value, materialised(first))
    crossed = jnp.swapaxes(rows[:, 1 : 1 + len(of_own.first)], 0, 1)
    second = jnp.vstack([jnp.hstack([jnp.array(symmetric(of_own.second)), crossed]), rows[:, 1:]])
    return Derivatives(of_own.value, *materialised((first, second)))
