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

from aptjax.engine.programs import Programs
from aptjax.special.compilation import known_options
from aptjax.special.varying import varying_alike, while_loop

State = TypeVar("State")

# For XLA's CPU back end. The lower level halves compile time, and the code runs no slower. A vector
# width that the processor lacks is ignored. Handing sums to the YNNPACK library would store every
# term first, which doubles the time of a pass over the data. Each core has a chunk of its own, so
# sharing one operation among them only adds waiting.
_FOR_MUCH_WORK = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# The older emitters compile a third faster again, but vectorise less.
_FOR_LITTLE_WORK = {**_FOR_MUCH_WORK, "xla_cpu_use_fusion_emitters": False}

_from_python = ContextVar("from_python", default=False)
_programs: Programs | None = None


def compile_with(programs: Programs | None) -> None:
    """In every thread, have `programs` compile the stages that Python drives, in place of `jit`."""
    global _programs
    _programs = programs


@contextlib.contextmanager
def stage_by_stage(enabled: bool = True) -> Iterator[None]:
    """Drive the stages from Python. Only for concrete arrays, outside every transformation."""
    token = _from_python.set(enabled)
    try:
        yield
    finally:
        _from_python.reset(token)


def stage(
    static: int = 0, *, much_work: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function as a stage. Its first `static` arguments are hashable constants."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def traced(*arguments: Any) -> Any:
            with stage_by_stage(False):
                return function(*arguments)

        nested = jax.jit(traced, static_argnums=range(static))
        wanted = _FOR_MUCH_WORK if much_work else _FOR_LITTLE_WORK

        @functools.cache
        def outermost() -> Callable[..., Any]:
            options = known_options(wanted)
            return jax.jit(traced, static_argnums=range(static), compiler_options=options)

        @functools.wraps(function)
        def run(*arguments: Any) -> Any:
            if not _from_python.get():
                return nested(*arguments)
            if _programs is None:
                return outermost()(*arguments)
            return _programs.call(run, nested.lower, wanted, arguments[:static], arguments[static:])

        return run

    return decorate


def repeat_while(
    busy: Callable[[State], Array], body: Callable[[State], State], state: State
) -> State:
    """`lax.while_loop` over stages. `busy` should only read a flag that a stage has set."""
    if not _from_python.get():
        return while_loop(busy, body, state)
    while busy(state):
        state = body(state)
    return state


def repeat(times: int, body: Callable[[State], State], state: State) -> State:
    if not _from_python.get():
        return lax.fori_loop(
            0, times, lambda _, state: varying_alike(body(state)), varying_alike(state)
        )
    for _ in range(times):
        state = body(state)
    return state
