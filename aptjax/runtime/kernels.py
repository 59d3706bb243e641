"""Kernels: functions that are compiled once, and kept in memory and on disk.

Called with concrete arrays, a kernel runs as a program of its own. Called while JAX is tracing, it
becomes part of the caller's graph, as under `jax.jit`.
"""

import contextlib
import functools
import operator
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import make_single_device_sharding
from jax.stages import Compiled, Lowered

from aptjax.runtime import cache, fingerprints
from aptjax.runtime.devices import devices, on_cpu
from aptjax.runtime.tracing import is_eager, unchecked

_IDLE_PASSES = (
    # Each core has a chunk of its own, so sharing one operation among the cores only adds waiting.
    "cpu-parallel-task-assigner",
    # These copy a loop's whole body at each level of nesting, and the code runs no faster.
    "while-loop-constant-sinking",
    "while-loop-invariant-code-motion",
    "simplify-while-loops",
)
# Options for XLA's CPU back end. Optimisation level 1 halves the compile time, and the code runs no
# slower. A vector width that the processor lacks is ignored. Handing sums to the YNNPACK library
# would store every term first, which doubles the time of a pass over the data.
_OPTIMISED = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": ",".join(_IDLE_PASSES),
    "xla_llvm_disable_expensive_passes": True,
}
# Without optimisation, code compiles five times as fast and runs five times as slowly.
_UNOPTIMISED = _OPTIMISED | {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
}
# That suits a kernel that works on no more numbers than this.
_FEW_NUMBERS = 4096
# A program takes some tens of the 65,000 memory mappings that Linux allows a process.
MOST_PROGRAMS = 256

_config: Any = jax.config
_type_of = operator.attrgetter("shape", "dtype")


class Call(NamedTuple):
    """All that tells one program of a kernel from another."""

    kernel: "Kernel"
    constants: tuple[Any, ...]
    structure: Any
    types: tuple[tuple[tuple[int, ...], np.dtype], ...]
    float64: bool
    device: Any


class Kernel:
    """A function whose first `static` arguments are hashable constants, and the rest arrays."""

    def __init__(self, function: Callable[..., Any], static: int, cost: float | None) -> None:
        functools.update_wrapper(self, function)
        self.function, self.cost, self._static = function, cost, static
        self.jitted = jax.jit(function, static_argnums=range(static))

    def __call__(self, *arguments: Any) -> Any:
        arrays, structure = jax.tree.flatten(arguments[self._static :])
        device = devices()[0]
        if _config.jax_disable_jit or not is_eager(arrays) or not _are_plain(device, arrays):
            return self.jitted(*arguments)
        constants, types = arguments[: self._static], tuple(map(_type_of, arrays))
        call = Call(self, constants, structure, types, _config.jax_enable_x64, device)
        return _entry(call).program(*arrays)


def kernel(static: int = 0, *, cost: float | None = None) -> Callable[[Callable[..., Any]], Kernel]:
    """Make a function a kernel. It is optimised only if it has enough to do to repay that.

    Where each element of a batch takes many numbers to compute, as an integral does, `cost` says
    about how many. The batch is then the first axis of the first array. Optimising changes the
    rounding, so a kernel whose digits must not depend on its batch has a cost of inf.
    """
    return lambda function: Kernel(function, static, cost)


def options(*, optimised: bool) -> dict[str, Any]:
    """The options that this XLA has, since they come and go between releases."""
    wanted = (_OPTIMISED if optimised else _UNOPTIMISED) if on_cpu() else {}
    return {name: value for name, value in wanted.items() if _is_known(name, value)}


class _Entry:
    """A program that one thread loads or compiles, while any others that want it wait."""

    def __init__(self, call: Call) -> None:
        self._call, self._lock = call, threading.Lock()
        self._program: Compiled | None = None

    @property
    def program(self) -> Compiled:
        with self._lock:
            self._program = self._program or _loaded(self._call) or _compiled(self._call)
            return self._program


_entries, _choosing = functools.lru_cache(MOST_PROGRAMS)(_Entry), threading.Lock()


def _entry(call: Call) -> _Entry:
    with _choosing:
        return _entries(call)


def _loaded(call: Call) -> Compiled | None:
    with contextlib.suppress(fingerprints.Nameless):
        return cache.read(_name(call), call.device)
    return None


def _compiled(call: Call) -> Compiled:
    lowered, _this_thread.hit_jax_cache = _lowered(call), False
    program = lowered.compile(options(optimised=_has_much_to_do(call)))
    # A program from JAX's own cache serialises without its machine code. A custom call needs a
    # library, such as LAPACK, that only lowering loads.
    if not _this_thread.hit_jax_cache and "custom_call" not in lowered.as_text():
        with contextlib.suppress(fingerprints.Nameless):
            cache.write(_name(call), program)
    return program


def _lowered(call: Call) -> Lowered:
    def flat(*arrays: Any) -> Any:
        return call.kernel.jitted(*call.constants, *call.structure.unflatten(arrays))

    flat.__name__ = call.kernel.function.__name__
    with jax.enable_x64(call.float64), jax.default_device(call.device), unchecked():
        types = [
            jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(dtype))
            for shape, dtype in call.types
        ]
        return jax.jit(flat).lower(*types)


def _has_much_to_do(call: Call) -> bool:
    shapes, cost = [shape for shape, _ in call.types], call.kernel.cost
    numbers = max(map(np.prod, shapes)) if cost is None else (*shapes[0], 1)[0] * cost
    return bool(numbers > _FEW_NUMBERS)


def _are_plain(device: Any, arrays: list[Any]) -> bool:
    """Whether these are all NumPy's arrays or JAX's on this one device, with no mesh set."""
    if not jax.sharding.get_abstract_mesh().empty or not all(hasattr(x, "dtype") for x in arrays):
        return False
    shardings = {x.sharding for x in arrays if hasattr(x, "sharding")}
    return not shardings or shardings == {make_single_device_sharding(device)}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x).lower(np.float32(0)).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _name(call: Call) -> str:
    types = [(shape, dtype.name) for shape, dtype in call.types]
    device = call.device.id, call.device.device_kind, call.device.client.platform_version
    setting = repr((types, call.float64, device))
    return fingerprints.name_of((call.kernel.function, call.constants, call.structure, setting))


class _ThreadState(threading.local):
    hit_jax_cache = False


def _note_cache_hit(event: str, **_: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _this_thread.hit_jax_cache = True


_this_thread = _ThreadState()
jax.monitoring.register_event_listener(_note_cache_hit)
