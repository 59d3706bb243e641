"""The main loop: many searches through one block of fixed size, each leaving when it is done.

A plain `vmap` would make every search wait for the slowest. Here a finished search hands its slot
to the next in a queue between iterations, so shapes never change and the block stays in cache.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.optimise.objective import Box, Objective
from aptjax.optimise.solvers import Solver
from aptjax.optimise.termination import State, advance
from aptjax.optimise.trust_region import iterate
from aptjax.runtime.kernels import kernel
from aptjax.runtime.loops import while_loop


class _Block(NamedTuple):
    """The searches in the slots, which are every array's last axis."""

    function: Array
    """Which of the objective's functions each one minimises."""
    box: Box
    state: State


class _Queue(NamedTuple):
    searches: Array
    """A vector of numbers for each search, so that a gather and a scatter move a block."""
    line: Array
    """The indices of the searches that are wanted, in the order in which they get a slot."""
    length: Array
    places: Array
    """Each slot's index into `line`. From `length` on, the slot is empty."""
    block: _Block
    busy: Array


def minimise(
    objective: Objective, starts: Array, boxes: Box, wanted: Array, solver: Solver, slots: int
) -> State:
    """Search from each wanted start to a local optimum, `slots` searches at a time.

    The axes of the arrays and of the result are function, start and coordinate. A start that is not
    wanted ends with an infinite value. `optima.choose` picks the best of a function's searches.
    """

    def one_iteration(queue: _Queue) -> _Queue:
        function, box, state = queue.block
        functions = objective.take(function)
        region, progress = iterate(solver, functions, box, state.resume, state.radius)
        state = advance(
            solver.most_iterations,
            state,
            region,
            progress,
            box,
            functions.scale,
            functions.is_rough,
        )
        return _refill(queue, state)

    queue = _line_up(slots, starts, boxes, wanted)
    return _results(wanted.shape, while_loop(lambda queue: queue.busy, one_iteration, queue))


@kernel(static=1)
def _line_up(slots: int, starts: Array, boxes: Box, wanted: Array) -> _Queue:
    starts, boxes = jax.tree.map(lambda part: part.reshape(wanted.size, -1).T, (starts, boxes))
    functions = jnp.arange(wanted.size, dtype=jnp.int32) // wanted.shape[1]
    searches = _Block(functions, boxes, State.at(starts))
    (line,) = jnp.nonzero(wanted.ravel(), size=wanted.size)
    return _with_block(_pack(searches), line, wanted.sum(), jnp.arange(slots), like=searches)


@kernel()
def _refill(queue: _Queue, state: State) -> _Queue:
    """Save the block's searches, and give the slots of those that are done to the next in line."""
    searches, line, length, places, block, _ = queue
    occupied = places < length
    index = jnp.where(occupied, line[places], len(searches))
    searches = searches.at[index].set(_pack(block._replace(state=state)), mode="drop")
    leaving = occupied & state.done
    places = jnp.where(leaving, places.max() + jnp.cumsum(leaving, dtype=places.dtype), places)
    return _with_block(searches, line, length, places, like=block)


@kernel(static=1)
def _results(shape: tuple[int, ...], queue: _Queue) -> State:
    states = _unpack(queue.searches, like=queue.block).state
    return jax.tree.map(lambda part: part.T.reshape(shape + part.shape[:-1]), states)


def _with_block(searches: Array, line: Array, length: Array, places: Array, like: _Block) -> _Queue:
    # Empty slots repeat a real search, whose numbers are safe, and their results are dropped.
    index = line[jnp.where(places < length, places, places.min())]
    block = _unpack(searches[index], like)
    return _Queue(searches, line, length, places, block, places.min() < length)


def _pack(block: _Block) -> Array:
    return jnp.vstack([part.astype(block.state.point.dtype) for part in jax.tree.leaves(block)]).T


def _unpack(vectors: Array, like: _Block) -> _Block:
    parts, structure = jax.tree.flatten(like)
    pieces = lax.split(vectors.T, [math.prod(part.shape[:-1]) for part in parts])
    return jax.tree.unflatten(
        structure,
        [
            piece.reshape(*part.shape[:-1], -1).astype(part.dtype)
            for piece, part in zip(pieces, parts, strict=True)
        ],
    )
