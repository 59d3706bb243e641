"""Whether JAX is tracing, and the guard that keeps the host level out of its transformations."""

import contextlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import get_opaque_trace_state

from aptjax.errors import under_transformation

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()

# JAX's functions that put derivatives into the pytree of what they are derivatives in, and those
# that only pass a pytree on.
_GIVE_DERIVATIVES = ("_vjp3_bwd", "_unravel_array_into_pytree")
_TREE_MODULES = ("jax._src.tree_util", "jax._src.tree", "jax._src.flattree")

_was_forked_from_jax = False


def _note_fork() -> None:
    global _was_forked_from_jax
    _was_forked_from_jax = sys.modules["jax._src.xla_bridge"].backends_are_initialized()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def require_unforked() -> None:
    """JAX's threads do not survive a fork, and whatever waits for them waits for ever."""
    if _was_forked_from_jax:
        raise RuntimeError(
            "This process was forked after JAX had run, and JAX would hang in it. Start workers "
            'with multiprocessing.get_context("spawn"), or give all the samples to one call of '
            "apt.fit, which uses every core."
        )


def rebuilds_derivatives(were_derivatives: bool, are_all: Callable[[Any], bool]) -> bool:
    """For a pytree's `tree_unflatten`: whether the leaves that it is given are derivatives.

    JAX gives a gradient the very type of its argument, so only the caller tells them apart. A
    gradient stays one through `jit` and `vmap`, but not once it is mapped together with trees of
    which `are_all` does not say that they are gradients too, as in a step of training.
    """
    frame: Any = sys._getframe(2)  # noqa: SLF001
    is_transposed = False
    while frame.f_globals.get("__name__") in _TREE_MODULES:
        if were_derivatives and frame.f_code.co_name == "tree_map":
            return are_all(frame.f_locals.get("rest"))
        is_transposed |= frame.f_code.co_name == "tree_transpose"  # the last step of `jacrev`
        frame = frame.f_back
    gives_them = is_transposed or frame.f_code.co_name in _GIVE_DERIVATIVES
    return were_derivatives or (gives_them and frame.f_globals.get("__name__") == "jax._src.api")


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
    require_unforked()
    if not is_eager():
        raise TypeError(_refusal())


def require_concrete(*arguments: Any, error: type[Exception] = TypeError) -> None:
    """For the arguments of host-level code, which NumPy is about to read."""
    if is_traced(arguments):
        raise error(_refusal())


def is_traced(tree: Any) -> bool:
    """Whether any of these arrays has no value yet."""
    return get_opaque_trace_state() != _UNTRACED and _holds_tracer(tree)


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
