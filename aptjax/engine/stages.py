"""Running the engine as separately compiled stages, or as one graph, from the same code.

Most of the engine depends only on the number of parameters. Run stage by stage from Python, that
part is compiled once for all families and methods, and a new pair costs only its own formulas.
Inside a caller's `jit`, the stages and the loops between them become one graph, which takes several
times as long to compile and then runs with no Python in between.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
from jax import Array, lax

from aptjax.special.arrays import is_concrete

State = TypeVar("State")

# For XLA's CPU back end. The lower level and the older emitters cut compile time to a third. A
# vector width that the processor lacks is ignored. Handing sums to the YNNPACK library would store
# every term first, which doubles the time of a pass over the data.
_CPU_OPTIONS = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
}

_from_python = ContextVar("from_python", default=False)


@contextlib.contextmanager
def stage_by_stage(enabled: bool = True) -> Iterator[None]:
    """Drive the stages from Python. Only for concrete arrays, outside every transformation."""
    token = _from_python.set(enabled)
    try:
        yield
    finally:
        _from_python.reset(token)


def can_run_from_python(*arguments: Any) -> bool:
    """Whether nothing is being traced: neither these arguments, nor constants under a `jit`."""
    return all(map(is_concrete, [jax.numpy.zeros(()), *jax.tree.leaves(arguments)]))


def stage(static: int = 0) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function as a stage. Its first `static` arguments are hashable constants."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def traced(*arguments: Any) -> Any:
            with stage_by_stage(False):
                return function(*arguments)

        nested = jax.jit(traced, static_argnums=range(static))

        @functools.cache
        def outermost() -> Callable[..., Any]:
            return jax.jit(traced, static_argnums=range(static), compiler_options=_options())

        @functools.wraps(function)
        def run(*arguments: Any) -> Any:
            return (outermost() if _from_python.get() else nested)(*arguments)

        return run

    return decorate


def repeat_while(
    busy: Callable[[State], Array], body: Callable[[State], State], state: State
) -> State:
    """`lax.while_loop` over stages. `busy` should only read a flag that a stage has set."""
    if not _from_python.get():
        return lax.while_loop(busy, body, state)
    while busy(state):
        state = body(state)
    return state


def repeat(times: int, body: Callable[[State], State], state: State) -> State:
    if not _from_python.get():
        return lax.fori_loop(0, times, lambda _, state: body(state), state)
    for _ in range(times):
        state = body(state)
    return state


@functools.cache
def _options() -> dict[str, Any]:
    """The options that this XLA knows, since they come and go between releases."""
    if jax.default_backend() != "cpu":
        return {}
    known = {}
    for name, value in _CPU_OPTIONS.items():
        try:
            jax.jit(lambda: 0).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known
