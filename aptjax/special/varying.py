"""Types under a caller's `shard_map`, which say whether an array differs between devices."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax


def varying_alike(tree: Any, *others: Any) -> Any:
    """The arrays, marked as differing between devices if any of them or of the `others` does.

    A loop's state has to say so from the start, even if it starts as a constant.
    """
    return _varying_over(_varying((tree, others)), tree)


def while_loop(busy: Callable[[Any], Array], body: Callable[[Any], Any], state: Any) -> Any:
    """`lax.while_loop`, for a state of which some parts start as constants."""
    return lax.while_loop(busy, lambda now: varying_alike(body(now), state), varying_alike(state))


def _varying(tree: Any) -> frozenset[Any]:
    types = map(jax.typeof, jax.tree.leaves(tree))
    return frozenset().union(*(kind.manual_axis_type.varying for kind in types))


def _varying_over(axes: frozenset[Any], tree: Any) -> Any:
    def marked(x: Array) -> Array:
        missing = tuple(axes - _varying(x))
        return lax.pcast(x, missing, to="varying") if missing else x

    return jax.tree.map(marked, tree)
