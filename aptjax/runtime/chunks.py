"""Any number of concrete samples, of any sizes, through programs of a few fixed shapes."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from aptjax.runtime.devices import devices, host, in_threads, layout, on_cpu, thread_count

# A program serves every sample size up to its width, and visits only the rows in use.
# From 2^20 on, the memory that padding takes matters more than another program.
_WIDTHS = 2 ** np.array([*range(8, 20, 3), *range(20, 40)], np.int64)
# A larger capacity is another program to compile, so a smaller one serves for this many chunks.
_MOST_SMALL_CHUNKS = 4
# Fewer numbers than this do not repay a thread of their own.
_WORTH_A_THREAD = 2048
# In bytes.
_ALIGNMENT, _WORTH_ALIGNING = 64, 2**16


class Chunk(NamedTuple):
    """Samples that go to one device in one call."""

    indices: np.ndarray
    capacity: int
    """The number of samples that the call has room for."""
    width: int
    """Likewise, the number of rows in each."""
    device: Any

    @property
    def used(self) -> np.int32:
        return np.int32(len(self.indices))

    def padded(self, tree: Any) -> Any:
        """Arrays with an entry for each of the chunk's samples, filled up with zeros."""
        return jax.tree.map(lambda array: _in_corner(array, (self.capacity,)), tree)

    def padded_rows(self, tree: Any) -> Any:
        """The same for arrays whose second axis is the row."""
        return jax.tree.map(lambda array: _in_corner(array, (self.capacity, self.width)), tree)


def chunks_of(sizes: np.ndarray, kinds: Any = 0, depth: int = 1) -> Iterator[Chunk]:
    """Samples of these sizes, in chunks of the smallest capacity that suits their number.

    Those of different `kinds` are kept apart. Samples that each take `depth` times the usual memory
    come in chunks that many times smaller.
    """
    # Threads give one CPU device all the cores, and each other would only be compiled for again.
    turns, choices = itertools.cycle(devices()[: 1 if on_cpu() else None]), layout().chunk_sizes
    groups = kinds * len(_WIDTHS) + np.searchsorted(_WIDTHS, sizes)
    for group in np.flatnonzero(np.bincount(groups)):
        members, width = np.flatnonzero(groups == group), int(_WIDTHS[group % len(_WIDTHS)])
        count = len(members)
        enough = (each for each in choices if count * width * depth <= each * _MOST_SMALL_CHUNKS)
        capacity = max(next(enough, choices[-1]) // (width * depth), 1)
        # A multiple of the threads gives each an equal share.
        shares = min(count, math.ceil(count * width / _WORTH_A_THREAD))
        threads = min(shares, thread_count()) if shares > 1 else 1
        parts = min(math.ceil(count / capacity / threads) * threads, count)
        for part in range(parts):
            indices = members[part * count // parts : (part + 1) * count // parts]
            yield Chunk(indices, capacity, width, next(turns))


def map_chunks(function: Callable[[Chunk], Any], sizes: np.ndarray, kinds: Any, depth: int) -> Any:
    """`function` on each chunk, on every core, with the host level's settings.

    It returns arrays whose first axis is the chunk's samples and any padding. They are put together
    as NumPy arrays with an entry for each of `sizes`.
    """

    def run(chunk: Chunk) -> Any:
        with host(chunk.device):
            return jax.tree.map(np.asarray, function(chunk))

    chunks, results = list(chunks_of(sizes, kinds, depth)), None
    for chunk, part in zip(chunks, in_threads(run, chunks), strict=True):
        if results is None:
            results = jax.tree.map(lambda x: np.empty((len(sizes), *x.shape[1:]), x.dtype), part)
        for whole, piece in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
            whole[chunk.indices] = piece[: len(chunk.indices)]
    return results


def take(tree: Any, index: Any) -> Any:
    """Every array of a pytree, indexed alike."""
    return jax.tree.map(lambda array: array[index], tree)


def _in_corner(array: np.ndarray, leading: tuple[int, ...]) -> np.ndarray:
    whole = _zeros(leading + array.shape[len(leading) :], array.dtype)
    whole[tuple(map(slice, array.shape))] = array
    return whole


def _zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """If they are many, at an address from which a CPU device can use them without a copy."""
    size = math.prod(shape) * dtype.itemsize
    if size < _WORTH_ALIGNING:
        return np.zeros(shape, dtype)
    space = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -space.ctypes.data % _ALIGNMENT
    return space[start : start + size].view(dtype).reshape(shape)
