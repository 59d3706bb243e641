"""Any number of concrete samples through kernels of a few fixed shapes, on every core."""

import collections
import functools
import itertools
import os
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from aptjax.data.batch import Batch
from aptjax.data.sample import Sample, arrange
from aptjax.data.validation import can_be_fitted
from aptjax.engine.constraints import Constraints
from aptjax.engine.search import Search
from aptjax.engine.solution import Solution
from aptjax.engine.stages import stage, stage_by_stage

# A kernel serves every sample size up to its width, and visits only the rows in use.
_NARROWEST, _WIDTH_FACTOR = 256, 8
_CPU_CHUNK, _ACCELERATOR_CHUNK = 2**18, 2**24
# By this many samples in one call, or calls with one sample, running stage by stage has cost about
# what compiling one graph does.
_WORTH_ONE_GRAPH, _LONE_CALLS_WORTH_ONE_GRAPH = 10_000, 500

_lone_calls: collections.Counter[Hashable] = collections.Counter()


class _Chunk(NamedTuple):
    indices: np.ndarray
    capacity: int
    width: int
    device: Any


def solve(
    search: Search, batch: Batch, constraints: Constraints, *, one_graph: bool | None = None
) -> Solution:
    """Each sample's solution, as NumPy arrays along one axis, like the constraints'.

    One graph runs faster than stages do and compiles slower, so by default the amount of work
    decides. The two agree but for rounding.
    """
    if one_graph is None:
        one_graph = _is_worth_one_graph(search, batch)
    function = functools.partial(_as_one_graph, search) if one_graph else search
    return map_samples(function, batch, constraints, free=(~constraints.fixed).sum(-1))


def _is_worth_one_graph(search: Search, batch: Batch) -> bool:
    if batch.shape:
        return len(batch) >= _WORTH_ONE_GRAPH
    kernel = search, jax.tree.structure(batch.rows), next(_chunks(batch)).width
    _lone_calls[kernel] += 1
    return _lone_calls[kernel] > _LONE_CALLS_WORTH_ONE_GRAPH


@stage(static=1, much_work=True)
def _as_one_graph(search: Search, samples: Sample, constraints: Constraints) -> Solution:
    return search(samples, constraints)


def map_samples(function: Callable[..., Any], batch: Batch, *extras: Any, free: Any = 0) -> Any:
    """`function(samples, *extras)` over the whole batch, a chunk at a time, in float64.

    `function` is a stage, or is made of stages. It gets a `Sample` and the extras with one leading
    axis, and returns arrays with that axis. Samples that cannot be fitted with `free` parameters,
    and those that only fill a chunk up, have size 0.
    """
    free = np.broadcast_to(free, len(batch))

    def run(chunk: _Chunk) -> Any:
        data, present = batch.take(chunk.indices).rectangle()
        with np.errstate(invalid="ignore", over="ignore"):
            samples = arrange(data, present, can_be_fitted(data, present, free[chunk.indices]))
        samples = samples._replace(
            data=jax.tree.map(lambda x: _filled(x, (chunk.capacity, chunk.width)), samples.data),
            size=_filled(samples.size, (chunk.capacity,)),
        )
        own = jax.tree.map(lambda x: _filled(x[chunk.indices], (chunk.capacity,)), extras)
        # The setting is per thread, and an array that left it would decay to float32.
        with jax.enable_x64(True), stage_by_stage():
            return jax.tree.map(
                np.asarray, function(*jax.device_put((samples, *own), chunk.device))
            )

    chunks, results = list(_chunks(batch)), None
    for chunk, part in zip(chunks, in_threads(run, chunks), strict=True):
        if results is None:
            results = jax.tree.map(lambda x: np.empty((len(batch), *x.shape[1:]), x.dtype), part)
        for whole, piece in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
            whole[chunk.indices] = piece[: len(chunk.indices)]
    return results


def in_threads(function: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
    """`map` with a thread per core or device: XLA and NumPy release the GIL."""
    if len(items) == 1:
        yield function(items[0])
        return
    pool = ThreadPoolExecutor(max(usable_cores(), jax.local_device_count()), "aptjax")
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


def numbers_per_chunk() -> int:
    """Per column, in one call. This is what bounds working memory."""
    return _CPU_CHUNK if jax.default_backend() == "cpu" else _ACCELERATOR_CHUNK


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _chunks(batch: Batch) -> Iterator[_Chunk]:
    sizes, numbers = batch.sizes, numbers_per_chunk()
    devices = itertools.cycle(jax.local_devices())
    # Similar sizes go together, since a block works until its longest sample is done.
    remaining, width = np.argsort(sizes, kind="stable"), _NARROWEST
    while len(remaining):
        fitting, remaining = np.split(remaining, [np.count_nonzero(sizes[remaining] <= width)])
        capacity = max(numbers // width, 1) if batch.shape else 1
        if len(fitting):
            for indices in np.array_split(fitting, -(-len(fitting) // capacity)):
                yield _Chunk(indices, capacity, width, next(devices))
        width *= _WIDTH_FACTOR


def _filled(array: np.ndarray, leading: tuple[int, ...]) -> np.ndarray:
    """The array in the corner of zeros whose first axes have the lengths `leading`."""
    whole = np.zeros(leading + array.shape[len(leading) :], array.dtype)
    whole[tuple(map(slice, array.shape))] = array
    return whole
