"""Sorting many rows of times inside a graph.

XLA's CPU sort calls a comparison function for each pair, which costs about as much as fitting the
rows does. A bitonic network makes the same comparisons in every row, so with the rows side by side
it vectorises. Accelerators keep their own sort.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

# Fewer rows than this do not fill the vector units.
_FEWEST_ROWS = 16


@jax.custom_jvp
def sort_times(times: Array) -> Array:
    """Numbers that are not negative, in rising order along the last axis."""
    (keys,) = _sorted(_bits(times))
    return lax.bitcast_convert_type(keys, times.dtype)


@sort_times.defjvp
def _sort_times_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    order = order_of_times(*primals)
    return reordered(*primals, order), reordered(*tangents, order)


def order_of_times(times: Array, early: Array | bool = False) -> Array:
    """The indices that sort such numbers, with all that are `early` before all the others."""
    keys = _bits(jnp.abs(lax.stop_gradient(times)))
    keys = jnp.where(early, keys | jnp.iinfo(keys.dtype).min, keys)
    indices = jnp.zeros_like(keys, jnp.int32) + jnp.arange(keys.shape[-1], dtype=jnp.int32)
    return _sorted(keys, indices)[1]


def reordered(values: Array, order: Array) -> Array:
    return jnp.take_along_axis(values, order, -1, mode="promise_in_bounds")


def _bits(times: Array) -> Array:
    """Integers in the same order, whose sign bit is spare."""
    return lax.bitcast_convert_type(times, jnp.dtype(f"int{8 * times.dtype.itemsize}"))


def _sorted(keys: Array, *carried: Array) -> tuple[Array, ...]:
    def native(*arrays: Array) -> tuple[Array, ...]:
        return tuple(lax.sort(arrays))

    if math.prod(keys.shape[:-1]) < _FEWEST_ROWS:
        return native(keys, *carried)
    return lax.platform_dependent(keys, *carried, cpu=_network, default=native)


def _network(*arrays: Array) -> tuple[Array, ...]:
    """Each step pairs place i with place i XOR mask, and gives the lower one the smaller key."""
    width = arrays[0].shape[-1]
    place = jnp.arange(width, dtype=jnp.int32)
    masks = [
        mask
        for level in range(1, (width - 1).bit_length() + 1)
        for mask in (2**level - 1, *(2**lower for lower in reversed(range(level - 1))))
    ]

    def step(columns: tuple[Array, ...], mask: Array) -> tuple[tuple[Array, ...], None]:
        # A partner past the end counts as infinite, so nothing moves.
        partner = jnp.where(place ^ mask < width, place ^ mask, place)
        keys, *carried = columns
        rivals, *offered = (column.at[partner].get(mode="promise_in_bounds") for column in columns)
        is_lower = (place < partner).reshape(-1, *(1,) * (keys.ndim - 1))
        kept = jnp.where(is_lower, jnp.minimum(keys, rivals), jnp.maximum(keys, rivals))
        pairs = zip(carried, offered, strict=True)
        return (kept, *(jnp.where(kept == keys, own, other) for own, other in pairs)), None

    columns = tuple(jnp.moveaxis(array, -1, 0) for array in arrays)
    columns, _ = lax.scan(step, columns, jnp.array(masks, jnp.int32))
    return tuple(jnp.moveaxis(column, 0, -1) for column in columns)
