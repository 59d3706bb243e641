"""Ways to make XLA compute a subexpression once, in a loop that it can vectorise."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata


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


def row_sums(terms: Array) -> Array:
    """Sums along the last axis.

    XLA would copy the terms' formulas into a plain sum's loop, where they do not vectorise. It
    never does that to a product of matrices.
    """
    return jnp.matmul(terms, jnp.ones(terms.shape[-1], terms.dtype), precision="highest")


def apart(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with its arguments and results stored. Not for use under a transformation.

    A loop that gathers, joins or reshapes does not vectorise any formula that is copied into it.
    """
    jitted = jax.jit(function)

    def call(*arguments: Any) -> Any:
        (first, *rest), structure = jax.tree.flatten(jitted(*arguments))
        return jax.tree.unflatten(structure, [set_xla_metadata(first, inlineable="false"), *rest])

    return call


@apart
def materialised(tree: Any) -> Any:
    """Like `stored`, for a pytree of any types."""
    return tree


@apart
def concatenated(parts: Sequence[Array]) -> Array:
    """The parts' elements, as one vector."""
    return jnp.concatenate([part.ravel() for part in parts])
