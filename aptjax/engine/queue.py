"""Many searches through one block of fixed size, each leaving as soon as it is done.

A plain vmap would make every search wait for the slowest. Here a finished search hands its slot to
the next in line between rounds, so shapes never change and the block's data stay in cache.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from aptjax.engine.descent import Descent


class _Queue(NamedTuple):
    states: Array
    """Every search's state as a row, so that one gather and one scatter move a block."""
    slots: Array
    """Each slot's place in line. Past the end of the line, the slot is empty."""


def run_queue(
    advance: Callable[[Array, Descent], Descent], states: Descent, wanted: Array, block: int
) -> Descent:
    """Run every wanted search to its end. `advance` takes a block's indices and states."""
    total = len(wanted)
    unpack = jax.vmap(ravel_pytree(jax.tree.map(lambda part: part[0], states))[1])
    pack = jax.vmap(lambda state: ravel_pytree(state)[0])
    (line,) = jnp.nonzero(wanted, size=total)
    length = wanted.sum()

    def serve(queue: _Queue) -> _Queue:
        occupied = queue.slots < length
        # Empty slots repeat a real search, whose numbers are safe, and their results are dropped.
        index = line[jnp.where(occupied, queue.slots, queue.slots.min())]
        advanced = advance(index, unpack(queue.states[index]))
        states = queue.states.at[jnp.where(occupied, index, total)].set(pack(advanced), mode="drop")
        leaving = occupied & advanced.done
        newcomers = queue.slots.max() + jnp.cumsum(leaving, dtype=queue.slots.dtype)
        return _Queue(states, jnp.where(leaving, newcomers, queue.slots))

    start = _Queue(pack(states), jnp.arange(block, dtype=jnp.int32))
    return unpack(lax.while_loop(lambda queue: queue.slots.min() < length, serve, start).states)
