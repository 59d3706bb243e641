"""Ways to make XLA compute a subexpression once, in a loop that it can vectorise."""

import jax.numpy as jnp
from jax import Array

# In multiplications.
_LARGE_PRODUCT = 2**16
# Plain sums serve for this many rows. A register has so many lanes, and so many are unrolled.
_FEW_ROWS, _LANES, _MOST_PIECES = 5, 8, 16


def computed_once(value: Array, source: Array) -> Array:
    """`value`, as an array that XLA will store. `source` is any stored array that is as large.

    XLA copies a chain of cheap operations into each loop that uses it, but never a division. So a
    much-used value is divided by a 1 that XLA cannot foresee. LLVM, which comes after it, knows
    that no number is less than itself, and drops the division.
    """
    return value / (1 + (source < source).astype(source.dtype))


def stored(value: Array) -> Array:
    """The usual form of `computed_once`."""
    return computed_once(value, value)


def inner_products(left: Array, right: Array) -> Array:
    """`left @ right.T`. Only a large product is left to a library, which no native call can use."""
    if left.size * len(right) >= _LARGE_PRODUCT:
        return jnp.matmul(left, right.T, precision="highest")
    length = left.shape[-1]
    if len(left) <= _FEW_ROWS or length % _LANES or length > _LANES * _MOST_PIECES:
        return (left[:, None] * right[None]).sum(-1)
    # For a long sum XLA would store every product first. Added a register at a time, they are not.
    pieces = (jnp.split(stored(x), length // _LANES, -1) for x in (left, right))
    first, *rest = (a[:, None] * b[None] for a, b in zip(*pieces, strict=True))
    return stored(sum(rest, first)).sum(-1)
