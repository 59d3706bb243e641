"""Kernels: functions that are compiled once, kept in memory and on disk, and called from Python.

Called with concrete arrays, a kernel runs as a program of its own. Called while JAX is tracing, it
becomes part of the caller's graph, as under `jax.jit`. So one piece of code that is made of kernels
and of the loops in `loops` can run in two ways, between which `fusing` chooses.
"""

import contextlib
import enum
import functools
import itertools
import operator
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import make_single_device_sharding
from jax.stages import Compiled, Lowered

from aptjax.runtime import cache, fingerprints, memory
from aptjax.runtime.devices import devices, on_cpu
from aptjax.runtime.tracing import is_eager, unchecked


class Effort(enum.Enum):
    """How hard the compiler works."""

    HASTY = enum.auto()
    """For so few numbers that compiling takes far longer than running ever will."""
    QUICK = enum.auto()
    FULL = enum.auto()


_IDLE_PASSES = (
    # Each core has a chunk of its own, so sharing one operation among the cores only adds waiting.
    "cpu-parallel-task-assigner",
    # These copy a loop's whole body at each level of nesting, and the code runs no faster.
    "while-loop-constant-sinking",
    "while-loop-invariant-code-motion",
)
# Options for XLA's CPU back end. Optimisation level 1 halves the compile time, and the code runs no
# slower. A vector width that the processor lacks is ignored. Handing sums to the YNNPACK library
# would store every term first, which doubles the time of a pass over the data.
_FULL = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": True,
    "xla_disable_hlo_passes": ",".join(_IDLE_PASSES),
    "xla_llvm_disable_expensive_passes": True,
}
# XLA's older code generators take a third less time, but vectorise less.
_QUICK = _FULL | {"xla_cpu_use_fusion_emitters": False}
# Without optimisation, code compiles five times as fast and runs five times as slowly.
_HASTY = _QUICK | {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
_OPTIONS = {Effort.HASTY: _HASTY, Effort.QUICK: _QUICK, Effort.FULL: _FULL}

# A kernel that works on no more numbers than this is compiled hastily.
_FEW_NUMBERS = 4096
# Seeing whether there is room takes about as long as loading a small program.
_SMALL_LOADS_PER_CHECK = 16

_config: Any = jax.config
_type_of = operator.attrgetter("shape", "dtype")
_effort: ContextVar[Effort | None] = ContextVar("effort", default=None)
_programs: dict["Call", Compiled] = {}
_compiler: ContextVar[Executor | None] = ContextVar("compiler", default=None)
_drafts: dict["Call", "_Draft"] = {}
_locks: dict["Call", threading.Lock] = {}
_loading, _loads = threading.Lock(), itertools.count(1)
# A compilation at full effort takes half a gigabyte, and shares its work among the cores by itself.
_large_compilation = threading.Lock()


class Call(NamedTuple):
    """All that tells one program of a kernel from another."""

    function: Callable[..., Any]
    constants: tuple[Any, ...]
    structure: Any
    types: tuple[tuple[tuple[int, ...], np.dtype], ...]
    float64: bool
    effort: Effort
    device: Any


class _Draft(NamedTuple):
    """A program that has been traced, and may be compiling."""

    out_info: Any
    compiled: Callable[[], tuple[Compiled, bool]]
    """Waits for the program, and says whether it can be kept on disk."""


class Kernel:
    """A function whose first `static` arguments are hashable constants, and the rest arrays."""

    def __init__(
        self, function: Callable[..., Any], static: int, effort: Effort | None, cost: int | None
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._static, self._effort, self._cost = function, static, effort, cost
        self._jitted = jax.jit(function, static_argnums=range(static))

    def __call__(self, *arguments: Any) -> Any:
        arrays, call = self.describe(*arguments)
        if call is None:
            return self._jitted(*arguments)
        if (compiler := _compiler.get()) is None:
            return self.program(call)(*arrays)
        ready = _programs.get(call) or self._drafted(call, compiler)
        return jax.tree.map(lambda part: np.zeros(part.shape, part.dtype), ready.out_info)

    def describe(self, *arguments: Any) -> tuple[list[Any], Call | None]:
        """A call's arrays, and its program's identity: None if it has to be left to `jax.jit`."""
        arrays, structure = jax.tree.flatten(arguments[self._static :])
        if _config.jax_disable_jit or not is_eager(arrays):
            return arrays, None
        device = devices()[0]
        # A caller that chose the effort has put its arrays in place, and the check is slow.
        if _effort.get() is None and not _are_plain(device, arrays):
            return arrays, None
        types = tuple(map(_type_of, arrays))
        effort = self._effort or _effort.get() or self._effort_for(arrays)
        constants, float64 = arguments[: self._static], _config.jax_enable_x64
        return arrays, Call(self._function, constants, structure, types, float64, effort, device)

    def program(self, call: Call) -> Compiled:
        """From memory, from disk, or else compiled now."""
        if (program := _programs.get(call)) is not None:
            return program
        # One thread does the work, and others that want the same program wait for it.
        with _locks.setdefault(call, threading.Lock()):
            _this_thread.delays += 1
            if (program := _programs.get(call)) is None:
                _programs[call] = program = self._load_or_compile(call)
            _locks.pop(call, None)
            return program

    def kept_program(self, call: Call, *, on_disk: bool) -> Compiled | None:
        """The program, if it is in memory, or `on_disk` too."""
        if (program := _programs.get(call)) is None and on_disk:
            return _loaded(call)
        return program

    def _load_or_compile(self, call: Call) -> Compiled:
        draft = self._drafted(call, None)
        if isinstance(draft, Compiled):
            return draft
        _drafts.pop(call, None)
        program, can_be_kept = draft.compiled()
        if can_be_kept:
            with contextlib.suppress(fingerprints.Nameless):
                cache.write(_name(call), program)
        return program

    def _drafted(self, call: Call, compiler: Executor | None) -> "Compiled | _Draft":
        """The program if it is on disk; or else its draft, which any `compiler` starts on now."""
        if (found := _drafts.get(call) or self.kept_program(call, on_disk=True)) is not None:
            return found
        with memory.collections_paused():
            lowered = self._lower(call)
        # A custom call needs a library, such as LAPACK, that only lowering loads.
        can_be_kept = "custom_call" not in lowered.as_text()
        build = _compiled_in_turn if call.effort is Effort.FULL else _compiled
        work = functools.partial(build, lowered, options(call.effort), can_be_kept)
        _drafts[call] = draft = _Draft(
            lowered.out_info, work if compiler is None else compiler.submit(work).result
        )
        return draft

    def _lower(self, call: Call) -> Lowered:
        def flat(*arrays: Any) -> Any:
            return self._jitted(*call.constants, *call.structure.unflatten(arrays))

        flat.__name__ = self._function.__name__
        with jax.enable_x64(call.float64), jax.default_device(call.device), unchecked():
            types = [
                jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(dtype))
                for shape, dtype in call.types
            ]
            return jax.jit(flat).lower(*types)

    def _effort_for(self, arrays: list[Any]) -> Effort:
        if self._cost is None:
            numbers = max(array.size for array in arrays)
        else:
            numbers = (len(arrays[0]) if arrays[0].ndim else 1) * self._cost
        return Effort.HASTY if numbers <= _FEW_NUMBERS else Effort.QUICK


def kernel(static: int = 0, *, cost: int | None = None) -> Callable[[Callable[..., Any]], Kernel]:
    """Make a function a kernel. Outside `compiling_with`, the effort follows the arrays' size.

    Where each element of a batch takes many numbers to compute, as an integral does, `cost` says
    about how many. The batch is then the first axis of the first array.
    """
    return lambda function: Kernel(function, static, None, cost)


@contextlib.contextmanager
def compiling_with(effort: Effort) -> Iterator[None]:
    """For a caller that knows how much work its kernels have to do, all on the current device."""
    token = _effort.set(effort)
    try:
        yield
    finally:
        _effort.reset(token)


@contextlib.contextmanager
def rehearsal() -> Iterator[None]:
    """Kernels only return zeros, and start compiling on another core while the next is traced."""
    compiler = ThreadPoolExecutor(1, "aptjax-compile")
    token = _compiler.set(compiler)
    try:
        yield
    finally:
        _compiler.reset(token)
        compiler.shutdown(wait=False)


def is_rehearsal() -> bool:
    return _compiler.get() is not None


def is_hasty() -> bool:
    """Whether the caller has said that its kernels will have very little work to do."""
    return _effort.get() is Effort.HASTY and is_eager()


def _are_plain(device: Any, arrays: list[Any]) -> bool:
    """Whether these are all NumPy's arrays or JAX's on this one device, with no mesh set."""
    if not jax.sharding.get_abstract_mesh().empty or not all(hasattr(x, "dtype") for x in arrays):
        return False
    plain = {None, make_single_device_sharding(device)}
    return {getattr(x, "sharding", None) for x in arrays} <= plain


def delays() -> int:
    """How often this thread has had to load or compile a program, or to wait for one."""
    return _this_thread.delays


def options(effort: Effort) -> dict[str, Any]:
    """The options that this XLA has, since they come and go between releases."""
    wanted = _OPTIONS[effort] if on_cpu() else {}
    return {name: value for name, value in wanted.items() if _is_known(name, value)}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x).lower(np.float32(0)).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _compiled(
    lowered: Lowered, options: dict[str, Any], can_be_kept: bool
) -> tuple[Compiled, bool]:
    _this_thread.hit_jax_cache = False
    program = lowered.compile(options)
    # A program from JAX's own cache serialises without its machine code.
    return program, can_be_kept and not _this_thread.hit_jax_cache


def _compiled_in_turn(*arguments: Any) -> tuple[Compiled, bool]:
    with _large_compilation:
        with _loading:
            memory.make_room(_programs)
        found = _compiled(*arguments)
        memory.return_freed_memory()
        return found


def _loaded(call: Call) -> Compiled | None:
    """From disk. Every new program is looked for there first, so this is where room is made."""
    with _loading:
        if call.effort is Effort.FULL or next(_loads) % _SMALL_LOADS_PER_CHECK == 0:
            memory.make_room(_programs)
    # Small programs load side by side. A large one takes much of the room that was just made.
    with _loading if call.effort is Effort.FULL else contextlib.nullcontext():
        with contextlib.suppress(fingerprints.Nameless):
            if program := _programs.get(call) or cache.read(_name(call), call.device):
                _programs[call] = program
        return _programs.get(call)


def _name(call: Call) -> str:
    return fingerprints.name_of((call.function, call.constants, call.structure, _setting(call)))


def _setting(call: Call) -> str:
    types = [(shape, dtype.name) for shape, dtype in call.types]
    device = call.device.id, call.device.device_kind, call.device.client.platform_version
    return repr((types, call.float64, call.effort, device))


class _ThreadState(threading.local):
    delays = 0
    hit_jax_cache = False


def _note_cache_hit(event: str, **_: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _this_thread.hit_jax_cache = True


_this_thread = _ThreadState()
jax.monitoring.register_event_listener(_note_cache_hit)
