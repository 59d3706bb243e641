"""Arithmetic on a block's short vectors, whose axes are coordinate, then slot.

With the slots last, each operation fills the processor's vector registers. `vmap` would put the two
or three coordinates there instead. Over so short an axis a reduction is slow too, so these unroll.
"""

import functools

import jax.numpy as jnp
from jax import Array


def longest(vector: Array) -> Array:
    """The largest magnitude of a coordinate."""
    return functools.reduce(jnp.maximum, jnp.unstack(jnp.abs(vector)))


def total(vector: Array) -> Array:
    return functools.reduce(jnp.add, jnp.unstack(vector))


def any_of(flags: Array) -> Array:
    return functools.reduce(jnp.logical_or, jnp.unstack(flags))
