"""How the pure level reaches the engine, whichever transformations surround it.

Concrete arrays take `fit`'s way, through stages that are compiled once for all shapes. Traced ones
become one graph. `vmap` adds its axis to the batch, so that mapped samples share one queue and none
waits for the slowest.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from aptjax.data.batch import Batch
from aptjax.data.lifetimes import Lifetimes
from aptjax.data.sample import arrange
from aptjax.data.validation import can_be_fitted
from aptjax.engine.batching import numbers_per_chunk, solve
from aptjax.engine.constraints import Constraints
from aptjax.engine.search import Search
from aptjax.engine.sharding import is_on_one_device, over_samples
from aptjax.engine.solution import Optimum
from aptjax.special.compilation import is_outermost
from aptjax.special.varying import varying_alike

# However short a sample is, the states of its searches take about this many numbers.
_LEAST_WIDTH = 128
# A caller's `jit` has XLA's default options, under which a larger block takes over twice as long.
_CPU_SLOTS = 120


def best_optima(search: Search, data: Lifetimes, constraints: Constraints) -> Optimum:
    """Each sample's best optimum, as a constant: no derivative ever enters the search."""
    operands = jax.lax.stop_gradient((data, constraints))
    if is_outermost(operands) and is_on_one_device(operands) and data.time.size:
        return _from_python(search, *operands)
    routed = custom_vmap(functools.partial(_in_graph, search))

    @routed.def_vmap
    def as_larger_batch(size: int, mapped: list[Any], *operands: Any) -> tuple[Optimum, Optimum]:
        def whole(is_mapped: bool, x: jax.Array) -> jax.Array:
            return x if is_mapped else jnp.broadcast_to(x, (size, *x.shape))

        best = best_optima(search, *jax.tree.map(whole, tuple(mapped), operands))
        return best, jax.tree.map(lambda _: True, best)

    return routed(*operands)


def _from_python(search: Search, data: Lifetimes, constraints: Constraints) -> Optimum:
    shape, width = data.shape[:-1], data.shape[-1]
    rows = jax.tree.map(lambda column: np.asarray(column).ravel(), data)
    batch = Batch.of(rows, np.full(math.prod(shape), width), shape)
    constraints = jax.tree.map(lambda x: np.asarray(x).reshape(len(batch), -1), constraints)
    best = solve(search, batch, constraints).best
    return jax.tree.map(lambda x: jnp.asarray(x.reshape(shape + x.shape[1:])), best)


@functools.partial(jax.jit, static_argnums=0)
def _in_graph(search: Search, data: Lifetimes, constraints: Constraints) -> Optimum:
    def of_chunk(data: Lifetimes, constraints: Constraints) -> Optimum:
        data, constraints = varying_alike((data, constraints))
        present = jnp.ones(data.shape, bool)
        valid = can_be_fitted(data, present, (~constraints.fixed).sum(-1))
        return replace(search, cpu_slots=_CPU_SLOTS)(
            arrange(data, present, valid), constraints
        ).best

    most = max(numbers_per_chunk() // max(data.shape[-1], _LEAST_WIDTH), 1)
    return over_samples(of_chunk, data.shape[:-1], most, data, constraints)
