"""Many searches through one block of fixed size, each leaving as soon as it is done.

A plain vmap would make every search wait for the slowest. Here a finished search hands its slot to
the next in line between rounds, so shapes never change and the block's data stay in cache.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from aptjax.engine.chart import Box
from aptjax.engine.descent import Descent
from aptjax.engine.stages import repeat_while, stage


class Block(NamedTuple):
    """The searches in the slots, which are every array's last axis."""

    sample: Array
    box: Box
    state: Descent


class _Queue(NamedTuple):
    rows: Array
    """Every search as a row of numbers, so that one gather and one scatter move a block."""
    line: Array
    length: Array
    places: Array
    """Each slot's place in line. Past the end of the line, the slot is empty."""
    block: Block
    busy: Array


def run_queue(
    advance: Callable[[Block], Descent], points: Array, boxes: Box, wanted: Array, slots: int
) -> Descent:
    """Run the wanted searches to their ends. The arrays' axes are sample, then start."""
    queue = repeat_while(
        lambda queue: queue.busy,
        lambda queue: _serve(queue, advance(queue.block)),
        _line_up(slots, points, boxes, wanted),
    )
    return _results(wanted.shape, queue)


@stage(static=1)
def _line_up(slots: int, points: Array, boxes: Box, wanted: Array) -> _Queue:
    points, boxes = jax.tree.map(lambda part: part.reshape(wanted.size, -1).T, (points, boxes))
    samples = jnp.arange(wanted.size, dtype=jnp.int32) // wanted.shape[1]
    searches = Block(samples, boxes, Descent.at(points))
    (line,) = jnp.nonzero(wanted.ravel(), size=wanted.size)
    return _seated(_pack(searches), line, wanted.sum(), jnp.arange(slots), like=searches)


@stage()
def _serve(queue: _Queue, states: Descent) -> _Queue:
    rows, line, length, places, block, _ = queue
    occupied = places < length
    index = jnp.where(occupied, line[places], len(rows))
    rows = rows.at[index].set(_pack(block._replace(state=states)), mode="drop")
    leaving = occupied & states.done
    places = jnp.where(leaving, places.max() + jnp.cumsum(leaving, dtype=places.dtype), places)
    return _seated(rows, line, length, places, like=block)


@stage(static=1)
def _results(shape: tuple[int, ...], queue: _Queue) -> Descent:
    states = _unpack(queue.rows, like=queue.block).state
    return jax.tree.map(lambda part: part.T.reshape(shape + part.shape[:-1]), states)


def _seated(rows: Array, line: Array, length: Array, places: Array, like: Block) -> _Queue:
    # Empty slots repeat a real search, whose numbers are safe, and their results are dropped.
    index = line[jnp.where(places < length, places, places.min())]
    return _Queue(rows, line, length, places, _unpack(rows[index], like), places.min() < length)


def _pack(searches: Block) -> Array:
    dtype = searches.state.point.dtype
    return jnp.vstack([part.astype(dtype) for part in jax.tree.leaves(searches)]).T


def _unpack(rows: Array, like: Block) -> Block:
    unravel = ravel_pytree(jax.tree.map(lambda part: part[..., 0], like))[1]
    return jax.vmap(unravel, out_axes=-1)(rows)
