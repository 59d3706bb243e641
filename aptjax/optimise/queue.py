"""Many jobs through one block of fixed size, each leaving when it is done.

A plain `vmap` would make every job wait for the slowest. Here a finished job hands its slot to the
next in line between iterations, so shapes never change and the block stays in cache.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.runtime.kernels import kernel
from aptjax.runtime.loops import while_loop
from aptjax.runtime.packing import Packed
from aptjax.runtime.subexpressions import materialised

Begin = Callable[[Any], Any]
"""From jobs, their first states, which have `done` and `result`. The last axis is the slot."""


class _Queue(NamedTuple):
    jobs: Packed
    """Each with the index of its function."""
    results: Packed
    line: Array
    """The indices of the jobs that are wanted, in the order in which they get a slot."""
    length: Array
    places: Array
    """Each slot's index into `line`. From `length` on, the slot is empty."""
    function: Array
    """Which function each slot's job is about."""
    occupied: Array
    state: Any
    busy: Array


def run_jobs(
    slots: int, begin: Begin, advance: Callable[..., Any], jobs: Any, wanted: Array
) -> Any:
    """The results of `advance(function, occupied, state)`, repeated on each wanted job till done.

    The first axes of `wanted`, the jobs and the results are function and job. A job that is not
    wanted has the result of its first state.
    """

    def one_iteration(queue: _Queue) -> _Queue:
        return _refill(begin, queue, advance(queue.function, queue.occupied, queue.state))

    queue = _line_up(slots, begin, jobs, wanted)
    return _results(wanted.shape, while_loop(lambda queue: queue.busy, one_iteration, queue))


@kernel(static=2)
def _line_up(slots: int, begin: Begin, jobs: Any, wanted: Array) -> _Queue:
    every = jnp.arange(wanted.size, dtype=jnp.int32)
    count = jnp.cumsum(wanted.ravel(), dtype=every.dtype)
    place = jnp.where(wanted.ravel(), count - 1, wanted.size)
    line = jnp.zeros_like(every).at[place].set(every, mode="drop")
    jobs = jax.tree.map(lambda part: part.reshape(wanted.size, *part.shape[2:]), jobs)
    results = Packed.of(jax.vmap(lambda job: begin(job).result)(jobs))
    jobs = Packed.of((jobs, every // wanted.shape[1]))
    return _filled(begin, jobs, results, line, count[-1], jnp.arange(slots, dtype=every.dtype))


@kernel(static=1)
def _refill(begin: Begin, queue: _Queue, state: Any) -> _Queue:
    """Save the results of the jobs that are done, and give their slots to the next in line."""
    jobs, results, line, length, places, _, occupied, *_ = queue
    state = materialised(state)
    leaving, staying = occupied & state.done, occupied & ~state.done
    results = results.put(jnp.where(leaving, line[places], len(line)), state.result)
    places = jnp.where(leaving, places.max() + jnp.cumsum(leaving, dtype=places.dtype), places)
    queue = _filled(begin, jobs, results, line, length, places)
    state = jax.tree.map(lambda old, new: jnp.where(staying, old, new), state, queue.state)
    return queue._replace(state=state)


@kernel(static=1)
def _results(shape: tuple[int, ...], queue: _Queue) -> Any:
    return queue.results.whole(shape)


def _filled(
    begin: Begin, jobs: Packed, results: Packed, line: Array, length: Array, places: Array
) -> _Queue:
    # Empty slots repeat a real job, whose numbers are safe, and their results are dropped.
    occupied = places < length
    chosen, function = jobs.take(line[jnp.where(occupied, places, places.min())])
    state, busy = begin(chosen), places.min() < length
    return _Queue(jobs, results, line, length, places, function, occupied, state, busy)
