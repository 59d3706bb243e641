"""Between arrays that broadcast, which users give, and the flat batches that properties take."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aptjax.families.family import AbstractFamily
from aptjax.runtime.kernels import kernel
from aptjax.runtime.sharding import sharded_like

# A quadrature rule takes some 50 kB, so larger batches go through in turn.
_BLOCK = 256

batch_kernel = functools.partial(kernel, cost=64)
"""For functions of a flat batch, each of whose elements takes many numbers to compute."""


def batched(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that applies a function of one element to a flat batch."""
    return batch_kernel()(jax.vmap(function))


def spread_like(array: Array, tree: Any) -> Any:
    """`tree`, with each plain number made an array of the same shape and dtype as `array`."""
    return jax.tree.map(
        lambda x: x if isinstance(x, jax.Array) else np.full(array.shape, x, array.dtype), tree
    )


def common_shape(operands: Any) -> tuple[int, ...]:
    """The shape to which a pytree of parameters and arguments broadcasts."""
    shapes = [array.shape for array in jax.tree.leaves(operands)]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"Parameters and arguments must broadcast together, but have shapes {shapes}."
        ) from None


def elementwise(function: Callable[..., Array], family: AbstractFamily, *operands: Any) -> Array:
    """`function(family, *operands)`, which takes flat batches, on operands that broadcast."""
    shape = common_shape(operands)

    def flattened(operands: Any) -> Array:
        flat = jax.tree.map(lambda array: jnp.broadcast_to(array, shape).ravel(), operands)
        if np.prod(shape) <= _BLOCK:
            return function(family, *flat).reshape(shape)
        return _in_blocks(function, family, flat).reshape(shape)

    return sharded_like(lambda: sum(jax.tree.leaves(operands)), flattened, operands)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _in_blocks(
    function: Callable[..., Array], family: AbstractFamily, flat: tuple[Any, ...]
) -> Array:
    size = jax.tree.leaves(flat)[0].size
    blocks = jax.tree.map(
        lambda array: jnp.pad(array, (0, -size % _BLOCK), mode="edge").reshape(-1, _BLOCK), flat
    )
    return lax.map(jax.checkpoint(lambda block: function(family, *block)), blocks).ravel()[:size]
