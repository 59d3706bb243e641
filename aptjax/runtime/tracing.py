"""Whether JAX is tracing, and the guard that keeps the host level out of its transformations."""

import contextlib
import inspect
import traceback
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import get_opaque_trace_state

from aptjax.errors import under_transformation

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


@contextlib.contextmanager
def unchecked() -> Iterator[None]:
    """Without the checks that a caller may have switched on for its own code.

    A search broadcasts freely, and meets NaN and infinity by design.
    """
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def is_eager(tree: Any = ()) -> bool:
    """Whether these arrays have values now, and nothing is being traced."""
    if get_opaque_trace_state() == _UNTRACED:
        return True
    # Under `grad` or `vmap` a new constant has a value, but inside a `jit` it is traced too.
    return not _holds_tracer((tree, jnp.zeros(())))


def require_eager() -> None:
    """For host-level code that is about to compute with JAX."""
    if not is_eager():
        raise TypeError(_refusal())


def require_concrete(*arguments: Any, error: type[Exception] = TypeError) -> None:
    """For the arguments of host-level code, which NumPy is about to read."""
    if get_opaque_trace_state() != _UNTRACED and _holds_tracer(arguments):
        raise error(_refusal())


def _holds_tracer(tree: Any) -> bool:
    # JAX would sort a dict's keys, and users' labels may be of mixed types.
    return any(
        _holds_tracer(list(leaf.values()))
        if isinstance(leaf, Mapping)
        else isinstance(leaf, jax.core.Tracer)
        for leaf in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Mapping))
    )


def _refusal() -> str:
    """The message for the function that the user called, which is our outermost on the stack."""
    names = [
        frame.f_code.co_name
        for frame, _ in traceback.walk_stack(inspect.currentframe())
        if (module := frame.f_globals.get("__name__", "")).startswith("aptjax.")
        and module != __name__
    ]
    public = [name for name in names if not name.startswith(("_", "<"))]
    return under_transformation((public or names)[-1])
