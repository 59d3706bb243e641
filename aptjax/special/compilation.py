"""Compiling for a quick first answer, where the compiler would take far longer than the work."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from aptjax.special.arrays import is_concrete

# On a CPU, these trade a fivefold cut in compile time for as much in run time.
HASTY_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    # Sharing so little among threads costs more than generating the code does.
    "xla_cpu_parallel_codegen_split_count": 1,
}
SMALL_BATCH = 64


def hasty_jit(function: Callable[..., Any], *, static: int = 0) -> Callable[..., Any]:
    """`jax.jit`, which skips optimisation for a small batch outside every transformation.

    The first `static` arguments are hashable constants. The batch runs along the first axis of
    the first array.
    """
    plain = jax.jit(function, static_argnums=range(static))

    @functools.cache
    def hasty() -> Callable[..., Any]:
        options = known_options(HASTY_OPTIONS)
        return jax.jit(function, static_argnums=range(static), compiler_options=options)

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        arrays = jax.tree.leaves(arguments[static:])
        small = all(size <= SMALL_BATCH for size in jnp.shape(arrays[0])[:1])
        return (hasty() if small and is_outermost(arrays) else plain)(*arguments)

    return run


def is_outermost(*arguments: Any) -> bool:
    """Whether nothing is being traced. Only then does a `jit` take compiler options."""
    # Inside a `jit`, even a new constant is traced.
    return all(map(is_concrete, [jnp.zeros(()), *jax.tree.leaves(arguments)]))


def known_options(wanted: dict[str, Any]) -> dict[str, Any]:
    """The CPU options that this XLA has, since they come and go between releases."""
    return {name: value for name, value in wanted.items() if _is_known(name, value)}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda: 0).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
