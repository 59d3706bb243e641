"""Any number of concrete samples, of any sizes, through programs of a few fixed shapes."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from aptjax.runtime.devices import devices, host, in_threads, layout, thread_count
from aptjax.runtime.kernels import Effort, compiling_with

# A program serves every sample size up to its width, and visits only the rows in use.
_NARROWEST, _WIDTH_FACTOR = 256, 8
# From this width on, the memory that padding takes matters more than another program.
_WIDE = 2**20
# A larger capacity is another program to compile, so a smaller one serves for this many chunks.
_MOST_SMALL_CHUNKS = 4
# Keeping the threads busy may take up to this many times as many chunks as the samples would fill.
_MOST_SPLITS = 4
# In bytes.
_ALIGNMENT, _WORTH_ALIGNING = 64, 2**22


class Chunk(NamedTuple):
    """Samples that go to one device in one call."""

    indices: np.ndarray
    capacity: int
    """The number of samples that the call has room for."""
    width: int
    """Likewise, the number of rows in each."""
    device: Any

    def padded(self, tree: Any) -> Any:
        """Arrays with an entry for each of the chunk's samples, filled up with zeros."""
        return jax.tree.map(lambda array: _in_corner(array, (self.capacity,)), tree)

    def padded_rows(self, tree: Any) -> Any:
        """The same for arrays whose second axis is the row."""
        return jax.tree.map(lambda array: _in_corner(array, (self.capacity, self.width)), tree)


def chunks_of(sizes: np.ndarray, *, reproducible: bool = False, depth: int = 1) -> Iterator[Chunk]:
    """Samples of these sizes, in chunks of the smallest capacity that suits their number.

    Programs of different shapes round differently. If `reproducible`, the capacity is always the
    same, so that a sample's result does not depend on how many others came with it. Samples that
    each take `depth` times the usual memory come in chunks that many times smaller.
    """
    # Reproducible work is a study's, whose tasks use every core. Halving a chunk only adds padding.
    threads = 1 if reproducible or len(sizes) == 1 else thread_count()
    turns = itertools.cycle(devices())
    choices = (layout().chunk,) if reproducible else layout().chunk_sizes
    # Similar sizes go together, since a block works until its longest sample is done.
    remaining, width = np.argsort(sizes, kind="stable"), _NARROWEST
    while len(remaining):
        count = int(np.count_nonzero(sizes[remaining] <= width))
        fitting, remaining = remaining[:count], remaining[count:]
        enough = (each for each in choices if count * width * depth <= each * _MOST_SMALL_CHUNKS)
        capacity = layout().capacity(next(enough, choices[-1]), width * depth)
        # A multiple of the threads gives each an equal share.
        needed = math.ceil(count / capacity)
        most = min(math.ceil(_MOST_SPLITS * count / capacity), count)
        parts = min(math.ceil(needed / threads) * threads, most)
        for part in range(parts):
            indices = fitting[part * count // parts : (part + 1) * count // parts]
            yield Chunk(indices, capacity, width, next(turns))
        width *= _WIDTH_FACTOR if width < _WIDE else 2


def map_chunks(
    function: Callable[[Chunk], Any],
    sizes: np.ndarray,
    *,
    reproducible: bool = False,
    depth: int = 1,
) -> Any:
    """`function` on each chunk, on every core, with the host level's settings.

    It returns arrays whose first axis is the chunk's samples and any padding. They are put together
    as NumPy arrays with an entry for each of `sizes`.
    """

    def run(chunk: Chunk) -> Any:
        is_small = chunk.capacity * chunk.width <= layout().chunk_sizes[0]
        with host(chunk.device), compiling_with(Effort.HASTY if is_small else Effort.QUICK):
            return jax.tree.map(np.asarray, function(chunk))

    chunks, results = list(chunks_of(sizes, reproducible=reproducible, depth=depth)), None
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
