"""The one rule for when a function made of kernels is compiled as a single, fused program.

Kernel by kernel, with Python's loops between them, it gives its first answer soonest: most kernels
are shared with other families and methods. Fused, it takes longer to compile and then runs several
times as fast. The two ways agree but for rounding. The fused program is used when:

- a caller announces enough work to pay for it, and then the call waits for it;
- it is already in memory or on disk; or
- enough time has gone on smaller calls. It is then compiled in the background, and no call waits.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax

from aptjax.runtime.chunks import Chunk
from aptjax.runtime.devices import usable_cores
from aptjax.runtime.kernels import Call, Effort, Kernel, delays, rehearsal

# Announced work is counted in samples, and a call's fixed cost is that of about a hundred.
_WORTH_WAITING, _SAMPLES_PER_CALL = 10_000, 100
# Seconds of running kernel by kernel, which is about what compiling costs a background thread.
_worth_compiling = 3.0
# A process that will not wait for that thread gains only if it runs for much longer than this.
_WORTH_COMPILING_UNAWAITED = 30.0
# Seconds that a thread waits for its turn at the interpreter, while the background thread traces.
_SHORT_TURN = 1e-4

_seconds_spent: dict[Call, float] = {}
_one_at_a_time = threading.Lock()
# While the background thread compiles, calls leave it a core: it is what will make them fast.
_other_cores = threading.Semaphore(max(usable_cores() - 1, 1))


def is_worth_fusing(*, samples: int = 0, calls: int = 0) -> bool:
    """Whether this much work pays for the wait."""
    return samples + calls * _SAMPLES_PER_CALL >= _WORTH_WAITING


def expect_no_wait_at_exit() -> None:
    """For a command: a compilation that it abandons has only slowed it down, run after run."""
    global _worth_compiling
    _worth_compiling = _WORTH_COMPILING_UNAWAITED


@contextlib.contextmanager
def _giving_way() -> Iterator[None]:
    """A call lets go of the interpreter hundreds of times, and would wait 5 ms for it each time."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, _SHORT_TURN))
    short = sys.getswitchinterval()
    try:
        yield
    finally:
        if sys.getswitchinterval() == short:  # or else the user has set another meanwhile
            sys.setswitchinterval(usual)


class Fusable:
    """A function that is made of kernels, and whose first `static` arguments are constants."""

    def __init__(self, function: Callable[..., Any], static: int) -> None:
        self._function, self._static = function, static
        self._for_batches = Kernel(function, static, Effort.FULL, None)
        # One short sample gains nothing from full effort.
        self._for_one = Kernel(function, static, Effort.QUICK, None)

    def __call__(
        self, arguments_for: Callable[[Chunk], tuple[Any, ...]], chunk: Chunk, *, wait: bool
    ) -> Any:
        """The function on a chunk: fused if the caller will `wait` for that, or if it is ready."""
        # A lone sample gets a fused program of its own, but shares the kernels of small batches.
        is_lone = len(chunk.indices) == 1 < chunk.capacity and not wait
        fused = self._for_one if is_lone else self._for_batches
        arguments = arguments_for(chunk._replace(capacity=1) if is_lone else chunk)
        arrays, call = fused.describe(*arguments)
        if wait or call is None:
            return fused(*arguments)
        program = fused.kept_program(call, on_disk=call not in _seconds_spent)
        if program is not None:
            return program(*arrays)
        if is_lone:
            arguments = arguments_for(chunk)
        # With several chunks under way, the cores are busy already.
        if call not in _seconds_spent and threading.current_thread() is threading.main_thread():
            with rehearsal():
                self.by_kernels(arguments)
        with _other_cores if _one_at_a_time.locked() else contextlib.nullcontext():
            began, delays_before = time.perf_counter(), delays()
            result = jax.block_until_ready(self.by_kernels(arguments))
        self._count(call, time.perf_counter() - began if delays() == delays_before else 0)
        return result

    def by_kernels(self, arguments: tuple[Any, ...]) -> Any:
        # Several kernels read each array, so it goes to the device first.
        arrays = jax.device_put(arguments[self._static :])
        return self._function(*arguments[: self._static], *arrays)

    def _count(self, call: Call, seconds: float) -> None:
        before = _seconds_spent.get(call, 0)
        _seconds_spent[call] = before + seconds
        if before < _worth_compiling <= before + seconds:
            threading.Thread(target=self._compile, args=[call], name="aptjax-compile").start()

    def _compile(self, call: Call) -> None:
        # If this fails, the kernels go on serving. At exit, only a compilation under way is
        # awaited.
        with _one_at_a_time, _giving_way(), contextlib.suppress(Exception):
            if threading.main_thread().is_alive():
                self._for_batches.program(call)  # the call says what the effort is
                # Should it be dropped from memory, it is then looked for on disk.
                del _seconds_spent[call]
