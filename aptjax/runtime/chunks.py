"""Any number of concrete samples, of any sizes, through programs of a few fixed shapes."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from aptjax.runtime.devices import devices, host, in_threads, layout

# A program serves every sample size up to its width, and visits only the rows in use.
_NARROWEST, _WIDTH_FACTOR = 256, 8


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


def chunks_of(sizes: np.ndarray, *, lone: bool = False) -> Iterator[Chunk]:
    """Samples of these sizes, in chunks. A `lone` sample is not padded to a batch."""
    turns, numbers = itertools.cycle(devices()), layout().chunk
    # Similar sizes go together, since a block works until its longest sample is done.
    remaining, width = np.argsort(sizes, kind="stable"), _NARROWEST
    while len(remaining):
        fitting, remaining = np.split(remaining, [np.count_nonzero(sizes[remaining] <= width)])
        capacity = 1 if lone else max(numbers // width, 1)
        if len(fitting):
            for indices in np.array_split(fitting, -(-len(fitting) // capacity)):
                yield Chunk(indices, capacity, width, next(turns))
        width *= _WIDTH_FACTOR


def map_chunks(function: Callable[[Chunk], Any], sizes: np.ndarray, *, lone: bool = False) -> Any:
    """`function` on each chunk, on every core, with the host level's settings.

    It returns arrays whose first axis is the chunk's samples and any padding. They are put together
    as NumPy arrays with an entry for each of `sizes`.
    """

    def run(chunk: Chunk) -> Any:
        with host(chunk.device):
            return jax.tree.map(np.asarray, function(chunk))

    chunks, results = list(chunks_of(sizes, lone=lone)), None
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
    whole = np.zeros(leading + array.shape[len(leading) :], array.dtype)
    whole[tuple(map(slice, array.shape))] = array
    return whole
