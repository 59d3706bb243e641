"""A batch of any shape inside a graph: shared among devices, and a chunk at a time on each.

As everywhere in JAX, the work goes where the data are: to every device of the mesh that they are
on. Left to itself, the compiler would make the devices talk at every step of a search.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

# A function of pytrees whose arrays, like those of its result, have one sample in each row.
PerSample = Callable[..., Any]


def over_samples(function: PerSample, shape: tuple[int, ...], most: int, *arguments: Any) -> Any:
    """`function` over arrays whose first axes are `shape`, on at most `most` samples at once.

    Samples of zeros fill the last device and the last chunk up, and their results are dropped.
    """
    count, mesh = math.prod(shape), _mesh_of(arguments)
    local = functools.partial(_in_chunks, function, most)
    if not mesh.manual_axes and 1 < mesh.size <= count:
        local = functools.partial(_on_devices, local)

    def flattened(*arguments: Any) -> Any:
        rows = jax.tree.map(lambda x: x.reshape(count, *x.shape[len(shape) :]), arguments)
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), local(*rows))

    if not mesh.explicit_axes:
        return flattened(*arguments)
    # Where shardings are part of the types, results are sharded as the batch is.
    specs = [jax.typeof(x).sharding.spec[: len(shape)] for x in jax.tree.leaves(arguments)]
    sharding = NamedSharding(mesh, PartitionSpec(*next(filter(any, specs), ())))
    automatic = jax.sharding.auto_axes(flattened, axes=mesh.explicit_axes, out_sharding=sharding)
    return automatic(*arguments)


def sharded_like(batch: Callable[[], Any], function: Callable[..., Any], tree: Any) -> Any:
    """`function(tree)`, with a result that is sharded as the array `batch()` would be.

    This matters only where shardings are part of the arrays' types. Neither `vmap` nor a sort takes
    every such sharding, so inside `function` the compiler lays the work out.
    """
    mesh = _mesh_of(tree)
    if not mesh.explicit_axes:
        return function(tree)
    sharding = NamedSharding(mesh, jax.typeof(batch()).sharding.spec)
    automatic = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=sharding)
    return jax.jit(automatic)(tree)


def _mesh_of(tree: Any) -> AbstractMesh:
    ambient = jax.sharding.get_abstract_mesh()
    meshes = [ambient, *(jax.typeof(x).sharding.mesh for x in jax.tree.leaves(tree))]
    return next((mesh for mesh in meshes if not mesh.empty), ambient)


def _on_devices(function: PerSample, *rows: Any) -> Any:
    count, mesh = _count(rows), _mesh_of(rows)
    spec = PartitionSpec(mesh.axis_names)
    spread = jax.shard_map(function, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    return jax.tree.map(lambda x: x[:count], spread(*_filled_up(rows, mesh.size)))


def _in_chunks(function: PerSample, most: int, *rows: Any) -> Any:
    count = _count(rows)
    if 0 < count <= most:
        return function(*rows)
    fewest = -(-count // most)
    # Filling up copies the data, so a number of chunks that divides the batch is worth a search.
    chunks = next((k for k in range(fewest, 2 * fewest) if count % k == 0), fewest)
    size = -(-count // chunks) if count else 1
    stacked = jax.tree.map(lambda x: x.reshape(chunks, size, *x.shape[1:]), _filled_up(rows, size))
    # Reverse mode then recomputes each chunk's intermediate values, and does not keep them all.
    results = lax.map(jax.checkpoint(lambda chunk: function(*chunk), prevent_cse=False), stacked)
    return jax.tree.map(lambda x: x.reshape(chunks * size, *x.shape[2:])[:count], results)


def _count(rows: Any) -> int:
    return len(jax.tree.leaves(rows)[0])


def _filled_up(rows: Any, multiple: int) -> Any:
    extra = -_count(rows) % multiple
    return jax.tree.map(lambda x: jnp.pad(x, [(0, extra)] + [(0, 0)] * (x.ndim - 1)), rows)
