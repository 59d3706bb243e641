"""Compiling for a quick first answer, where the compiler would take far longer than the work."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from aptjax.special.arrays import is_concrete

# On a CPU, these trade a fivefold cut in compile time for as much in run time.
_HASTY_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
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
        return jax.jit(function, static_argnums=range(static), compiler_options=_known_options())

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        arrays = jax.tree.leaves(arguments[static:])
        small = all(size <= SMALL_BATCH for size in jnp.shape(arrays[0])[:1])
        # Only an outermost jit takes options. Inside another, even a new constant is traced.
        outermost = all(map(is_concrete, arrays)) and is_concrete(jnp.zeros(()))
        return (hasty() if small and outermost else plain)(*arguments)

    return run


@functools.cache
def _known_options() -> dict[str, Any]:
    """The options that this XLA has, since they come and go between releases."""
    if jax.default_backend() != "cpu":
        return {}
    known = {}
    for name, value in _HASTY_OPTIONS.items():
        try:
            jax.jit(lambda: 0).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known
