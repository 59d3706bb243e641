"""JAX's loops, in a form that also works under a caller's `shard_map`, and their tables."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

State = TypeVar("State")


def while_loop(
    busy: Callable[[State], Array], body: Callable[[State], State], state: State
) -> State:
    return lax.while_loop(busy, lambda now: varying_alike(body(now), state), varying_alike(state))


def fori_loop(count: Any, body: Callable[[Any, State], State], state: State, *read: Any) -> State:
    """From zero. `read` lists the other arrays that the state depends on."""
    return lax.fori_loop(
        count * 0,
        count,
        lambda index, now: varying_alike(body(index, now), state, read),
        varying_alike(state, read),
    )


def put(table: State, index: Any, row: State, *, only_if: Array | None = None) -> State:
    """A pytree of arrays, with one place along their first axis replaced."""
    rows = jax.tree.map(lambda part: jnp.expand_dims(part, 0), row)
    return put_rows(table, index, rows, only_if=only_if)


def put_rows(table: State, first: Any, rows: State, *, only_if: Array | None = None) -> State:
    """The same for several places in a row. `.at[].set` would be a scatter, which is slower."""

    def of_one(old: Array, new: Array) -> Array:
        old, new = varying_alike((old, new.astype(old.dtype)), first, only_if)
        if only_if is not None:
            kept = lax.dynamic_slice_in_dim(old, first, len(new), allow_negative_indices=False)
            new = jnp.where(only_if, new, kept)
        return lax.dynamic_update_slice_in_dim(old, new, first, 0, allow_negative_indices=False)

    return jax.tree.map(of_one, table, rows)


def varying_alike(tree: Any, *others: Any) -> Any:
    """The arrays, marked as differing between devices if any of them or of the `others` does.

    Under a caller's `shard_map` that mark is part of an array's type. A loop's state must keep its
    type, so it needs the mark from the start, even if it starts as a constant.
    """
    if not (axes := _varying((tree, others))):
        return tree

    def marked(x: Array) -> Array:
        missing = tuple(axes - _varying(x))
        return lax.pcast(x, missing, to="varying") if missing else x

    return jax.tree.map(marked, tree)


def _varying(tree: Any) -> frozenset[Any]:
    types = map(jax.typeof, jax.tree.leaves(tree))
    return frozenset().union(*(kind.manual_axis_type.varying for kind in types))
