"""Loops that run in Python between kernels, and become JAX's own loops while it is tracing."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax

from aptjax.runtime.kernels import is_rehearsal
from aptjax.runtime.tracing import is_eager

State = TypeVar("State")


def while_loop(
    busy: Callable[[State], Array], body: Callable[[State], State], state: State
) -> State:
    """`lax.while_loop`. Between kernels, `busy` should only read a flag that a kernel has set."""
    if not is_eager(state):
        return lax.while_loop(
            busy, lambda now: varying_alike(body(now), state), varying_alike(state)
        )
    if is_rehearsal():
        return body(state)
    while busy(state):
        state = body(state)
    return state


def fori_loop(count: Any, body: Callable[[Any, State], State], state: State, *read: Any) -> State:
    """`lax.fori_loop` from zero. `read` lists the other arrays that the state depends on."""
    if not is_eager((count, state, read)):
        return lax.fori_loop(
            count * 0,
            count,
            lambda index, now: varying_alike(body(index, now), state, read),
            varying_alike(state, read),
        )
    for index in range(count):
        state = body(index, state)
    return state


def cond(choice: Array, if_true: Callable[[], State], if_false: Callable[[], State]) -> State:
    """`lax.cond`. Between kernels, `choice` should be a flag that a kernel has set."""
    if is_eager(choice):
        if is_rehearsal():
            if_true()
        return if_true() if choice else if_false()
    return lax.cond(
        choice, lambda: varying_alike(if_true(), choice), lambda: varying_alike(if_false(), choice)
    )


def varying_alike(tree: Any, *others: Any) -> Any:
    """The arrays, marked as differing between devices if any of them or of the `others` does.

    Under a caller's `shard_map` that mark is part of an array's type. A loop's state must keep its
    type, so it needs the mark from the start, even if it starts as a constant.
    """
    axes = _varying((tree, others))

    def marked(x: Array) -> Array:
        missing = tuple(axes - _varying(x))
        return lax.pcast(x, missing, to="varying") if missing else x

    return jax.tree.map(marked, tree)


def _varying(tree: Any) -> frozenset[Any]:
    types = map(jax.typeof, jax.tree.leaves(tree))
    return frozenset().union(*(kind.manual_axis_type.varying for kind in types))
